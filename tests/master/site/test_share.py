import pytest

from fogcut_master.site.epochs.holdings import DeviceHoldings, Holding
from fogcut_master.site.nodes.registry import NodeRegistry
from fogcut_master.site.share import DeviceShare, HeldStream
from tests.support.scripted_site import announce


class Account:
    """The device "a" on two nodes, of which it may have 5 GHz."""

    def __init__(self):
        self.registry = NodeRegistry()
        announce(self.registry, "fog-1")
        announce(self.registry, "fog-2")
        self.holdings = DeviceHoldings()
        self.share = DeviceShare(0.25, self.registry.states.values(), self.holdings)

    def grant(self, ghz, now=0, ends_at=100):
        self.holdings.add(Holding("g", "a", "request", "fog-1", (0, 0, ghz, 0), now, ends_at))

    def call(self, gigacycles, now=0, deadline_s=10):
        assert self.fits_call(gigacycles, now, deadline_s)
        self.share.count_call("a", (0, 0, gigacycles, 0), now + deadline_s, now)

    def fits_call(self, gigacycles, now=0, deadline_s=10, device="a"):
        return all(self.share.fits_call(device, (0, 0, gigacycles, 0), now + deadline_s, now))

    def stream(self, ghz, node="fog-1"):
        self.share.hold_stream("a", "camera", HeldStream(node, (0, 0, ghz, 0)))

    def fits_stream(self, ghz, stream_id="new", now=0):
        return all(self.share.fits_stream("a", stream_id, (0, 0, ghz, 0), now))

    def ghz_left(self, now=0):
        return pytest.approx(self.share.rates_left("a", now)[2])


def test_grants_streams_and_calls_take_from_one_share():
    account = Account()
    account.grant(2)
    account.stream(1)
    assert account.ghz_left() == 2
    assert (account.fits_call(20), account.fits_call(21), account.fits_call(50, device="b")) == (True, False, True)
    account.call(15)
    assert account.ghz_left() == 0.5
    assert (account.fits_stream(0.5), account.fits_stream(0.6)) == (True, False)
    assert (account.fits_stream(1.5, "camera"), account.fits_stream(1.6, "camera")) == (True, False)
    assert (account.fits_call(5), account.fits_call(6)) == (True, False)


def test_whatever_ends_gives_its_part_back():
    account = Account()
    account.grant(2, ends_at=20)
    account.stream(1)
    account.call(20)
    assert (account.ghz_left(0), account.ghz_left(5), account.ghz_left(10), account.ghz_left(20)) == (0, 0, 2, 4)
    account.share.hold_stream("a", "camera", None)
    assert account.ghz_left(20) == 5


def test_the_most_urgent_call_decides_what_is_left_and_a_grant_slows_the_calls():
    account = Account()
    account.call(4, deadline_s=1)
    account.call(16, deadline_s=100)
    account.share.forget_idle(0)
    assert account.ghz_left() == 1
    account.grant(1)
    assert (account.fits_call(40, now=1), account.fits_call(41, now=1)) == (True, False)


def test_a_grant_on_a_node_that_is_gone_counts_no_more_than_the_node_does():
    account = Account()
    account.grant(4)
    account.registry.mark_silent("fog-1")
    assert account.ghz_left() == 2.5


def test_a_stream_on_a_node_that_is_gone_counts_no_more_and_must_fit_anew():
    account = Account()
    account.stream(4)
    account.registry.mark_silent("fog-1")
    assert account.ghz_left() == 2.5
    assert (account.fits_stream(2.5, "camera"), account.fits_stream(4, "camera")) == (True, False)


def test_a_stream_may_keep_its_rates_on_a_site_that_has_shrunk():
    account = Account()
    account.stream(4)
    account.registry.mark_silent("fog-2")
    assert (account.fits_stream(4, "camera"), account.fits_stream(4.1, "camera")) == (True, False)


def test_an_urgent_call_goes_ahead_of_a_long_one_for_as_long_as_both_end_in_time():
    account = Account()
    account.call(47)
    assert (account.fits_call(3, deadline_s=1), account.fits_call(3.1, deadline_s=1)) == (True, False)
    assert (account.fits_call(0.5, deadline_s=0.1), account.fits_call(0.6, deadline_s=0.1)) == (True, False)


def test_calls_do_not_pile_up_on_what_is_left_of_a_site():
    account = Account()
    announce(account.registry, "small", changes={"cpu_ghz": 0.4})
    account.call(25.5)  # half of what the share does by the deadline
    account.registry.mark_silent("fog-1")
    account.registry.mark_silent("fog-2")
    assert (account.fits_call(0.49), account.fits_call(0.51)) == (True, False)


def test_a_resource_that_is_used_up_bars_only_what_needs_it():
    account = Account()
    account.grant(6)
    assert account.share.fits_call("a", (1, 1, 1, 0), 10, 0) == (True, True, False, True)
    assert account.share.fits_stream("a", "new", (1, 1, 1, 0), 0) == (True, True, False, True)

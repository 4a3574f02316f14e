import asyncio
from contextlib import asynccontextmanager, closing

from fogcut_agent.grants import ledger
from fogcut_agent.protocol import Agent
from fogcut_agent.subproblem.allocation import allocate
from fogcut_broker.codec import decode, encode
from fogcut_broker.messages import DeviceAnswer, Identity, Request
from fogcut_master.site import journal
from fogcut_master.site.config import RequestLimits, SiteConfig
from fogcut_master.site.epochs.holdings import DeviceHoldings
from fogcut_master.site.epochs.runner import EpochRunner
from fogcut_master.site.flusher import JournalFlusher
from fogcut_master.site.leader.election import LeaderElection
from fogcut_master.site.metrics import MasterMetrics
from fogcut_master.site.nodes.registry import NodeRegistry
from fogcut_master.site.nodes.rpc import NodeRpc
from fogcut_master.site.requests.answers import AnswerSender
from fogcut_master.site.requests.queue import RequestQueue
from fogcut_master.site.share import DeviceShare, HeldStream
from fogcut_model.problem_document import task_to_document
from fogcut_service import clock
from fogcut_service.store import Store
from fogcut_service.waiting import cancel_all
from tests.support.problems import task
from tests.support.scripted_site import announce, run_strictly


class OneNodeSite:
    """The master's epochs and a real agent of 10 GHz, which reads each message `delay_s` after it was sent."""

    def __init__(self, config, journal_store, agent_store):
        self.delay_s = 0
        self.registry = registry = NodeRegistry()
        announce(registry, "fog-1")
        node = registry.whole_nodes()["fog-1"]
        self.agent = Agent(node, ledger.Ledger(agent_store, node.capacity, False, "boot", 0), lambda *_: None)
        self.agent.session = "s"
        election = LeaderElection("journal", 0)
        election.lead(1)
        self.rpc = NodeRpc(registry, election, self._send)
        stored = journal.Journal(journal_store, 60, "boot", clock.now())
        self.flusher = JournalFlusher(journal_store)
        self.requests = RequestQueue(stored, config, clock.now())
        self.answers = asyncio.Queue()
        metrics = MasterMetrics("test")
        answers = AnswerSender(stored, self.requests, metrics, lambda _, payload: self.answers.put_nowait(payload))
        holdings = DeviceHoldings()
        self.share = DeviceShare(config.limits.max_device_share, registry.states.values(), holdings)
        self.epochs = EpochRunner(
            config, stored, self.flusher, self.rpc, answers, self.requests.queue, holdings, self.share, metrics, list
        )

    async def placements_for(self, tasks):
        request = Request(Identity("", 1, 1), [task_to_document(each) for each in tasks])
        self.requests.on_request("phone", encode(request), clock.now(), leading=True)
        self.requests.write(clock.now(), leading=True, knows_all_grants=lambda: True)
        await self.epochs.run_one(print)
        return decode(await asyncio.wait_for(self.answers.get(), 60), DeviceAnswer).plan["placements"]

    def _send(self, node_id, channel, message):
        asyncio.get_running_loop().call_later(self.delay_s, self._reply, channel, message)

    def _reply(self, channel, message):
        agent = self.agent
        agent.accepts_sender(message)
        if channel == "commit":
            self.rpc.on_reply("fog-1", agent.commit(message, clock.now()))
        elif channel == "assignment" and (offer := agent.begin_assignment(message, clock.now())):
            self.rpc.on_reply("fog-1", agent.answer(message, allocate(message, offer), clock.now()))


@asynccontextmanager
async def one_node_site(**settings):
    with (
        closing(Store(None, "journal", journal.MIGRATIONS)) as journal_store,
        closing(Store(None, "grants", ledger.MIGRATIONS)) as agent_store,
    ):
        site = OneNodeSite(SiteConfig(agent_timeout_s=60, **settings), journal_store, agent_store)
        jobs = [asyncio.create_task(job) for job in (site.flusher.run(), site.epochs.run())]
        try:
            yield site
        finally:
            await cancel_all(jobs)


def small_tasks(count):
    """Each needs 0.5 GHz."""
    return [task(str(n), gigacycles=500, deadline_s=1000, input_mbytes=0, output_mbytes=0) for n in range(count)]


def test_a_stream_that_opens_during_a_search_does_not_take_a_device_past_its_share():
    async def main():
        async with one_node_site(limits=RequestLimits(max_device_share=0.5), plan_budget_s=60) as site:
            search = site.epochs.search.live

            async def open_a_stream_meanwhile(problem, *rest):
                if problem.nodes[0].cpu_ghz < 10:
                    site.share.hold_stream("phone", "camera", HeldStream(problem.nodes[0].id, (0, 0, 3, 0)))
                return await search(problem, *rest)

            site.epochs.search.live = open_a_stream_meanwhile
            return await site.placements_for(small_tasks(40))

    assert 1 < sum(placement["cpu_ghz"] for placement in run_strictly(main())) <= 2 * (1 + 1e-9)


def test_nodes_have_all_the_time_that_was_set_aside_even_beyond_the_plan_budget():
    async def main():
        async with one_node_site(plan_budget_s=0.05) as site:
            site.epochs.task_time.record_granting(200, 1000, clock.now())
            site.delay_s = 0.2
            return await site.placements_for(small_tasks(10))

    assert {placement["mode"] for placement in run_strictly(main())} == {"fog"}

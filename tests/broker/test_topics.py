import pytest
from hypothesis import given
from hypothesis import strategies as st

from fogcut_broker.topics import Topic

NAMES = st.text(min_size=1) | st.sampled_from(["a/b", "+", "#", "é ü", "%2F", "..", "$SYS", "a/status"])


@given(NAMES, NAMES)
def test_any_name_is_one_level_and_comes_back_as_it_was(site, name):
    topic = Topic.of_node(site, name, "answer")
    assert str(topic).count("/") == 4
    assert not {"+", "#", " ", "$", "\0"} & set(str(topic))
    assert Topic.parse(str(topic)) == topic


def test_the_released_spellings():
    assert str(Topic.of_master("default", "status")) == "fogcut/default/master/status"
    assert str(Topic.of_node("s", "a/é", "assignment")) == "fogcut/s/nodes/a%2F%C3%A9/assignment"
    assert str(Topic.of_device("s", None, "request")) == "fogcut/s/devices/+/request"


@pytest.mark.parametrize(
    "text",
    [
        "other/s/nodes/a/status",
        "fogcut/s/nodes/%61/status",
        "fogcut/s/nodes/%FF/status",
        "fogcut/s/nodes//status",
        "fogcut/s/nodes/status",
        "fogcut/s/nodes/a/request",
        "fogcut/s/master/a/status",
        "fogcut/s/nodes/a/b/status",
        "",
    ],
)
def test_what_it_would_not_build_it_does_not_parse(text):
    assert Topic.parse(text) is None

import time


def wait_for(condition, what="the condition", timeout_s=60):
    """Poll until `condition()` is truthy, and return its value."""
    give_up_at = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < give_up_at, f"timed out waiting for {what}"
        time.sleep(0.02)
    return value

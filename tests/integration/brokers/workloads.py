"""What the tests ask of a site, whichever broker it is on."""

import asyncio

import fogcut
from tests.support.site import heavy


def many_tasks(count):
    """Tasks that all fit one default node, and have nowhere else to go."""
    return [heavy(f"task-{number}", share=0.4 / count, input_mbytes=0.0001) for number in range(count)]


def ask_and_release(url, name, tasks, **options):
    async def main():
        async with fogcut.Device(url, name, **options) as device:
            reply = await device.ask(tasks, timeout_s=60)
            assert await device.release(reply, list(reply.grants), timeout_s=60)
            return reply

    return asyncio.run(main())


def connections(process):
    """How often a service has connected to its broker."""
    return process.log.count('"event": "connected"')


def grants_held(agent):
    """Those never released. The gauge of grants follows the heartbeat, so it can show 0 before any is released."""
    released = agent.metric("fogcut_agent_grant_events_total", event="released") or 0
    return agent.metric("fogcut_agent_grant_events_total", event="granted") - released

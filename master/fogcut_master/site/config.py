"""How a site plans, and the limits that protect it."""

from dataclasses import dataclass, field

from fogcut_master.planning.settings import PlanSettings
from fogcut_model.problem import Cloud

LONGEST_OFFER_WAIT_S = 6.0
"""Whatever `agent_timeout` is, all waves of a call's offers must end within the 10 s for which its device waits."""


@dataclass(frozen=True, slots=True)
class RequestLimits:
    """What a site takes from devices. Each name is also a flag, and the reason that a refusal gives.

    Attributes:
        max_message_bytes: The size of one request.
        max_batch_tasks: Tasks waiting from one device, and tasks in one batch.
        max_queue_requests: Requests waiting in all.
        max_queue_tasks: Tasks waiting in all.
        max_device_rate: Requests a second from one device, with a burst of two seconds' worth.
        max_device_call_rate: Calls a second from one device, with the same burst.
        max_device_share: The fraction of each of the site's resources that one device may hold. None is no limit.
        max_deadline: The longest deadline, in seconds. None is no limit.
    """

    max_message_bytes: int = 8 * 2**20
    max_batch_tasks: int = 10_000
    max_queue_requests: int = 2_000
    max_queue_tasks: int = 50_000
    max_device_rate: float = 100.0
    max_device_call_rate: float = 1000.0
    max_device_share: float | None = None
    max_deadline: float | None = None


@dataclass(frozen=True, slots=True)
class SiteConfig:
    """The master's settings for planning.

    Attributes:
        method: The name of the planning method.
        settings: What that method is run with.
        cloud: The cloud that fog nodes may relay to, if any.
        margin: The fraction to grant above the least rates that meet a deadline. None hands out everything.
        plan_budget_s: The most that an epoch may take, timeouts included.
        agent_timeout_s: How long to wait for an agent before planning without it.
        retention_s: How long past its deadline an answer is kept for retries.
        study: Plan each request alone, with its whole deadlines, as `solve` would. Agents confirm, but hold no grant.
        limits: What protects the site from its devices.
    """

    method: str = "auto"
    settings: PlanSettings = field(default_factory=lambda: PlanSettings(spare_cores=1))
    cloud: Cloud | None = None
    margin: float | None = 0.1
    plan_budget_s: float = 3.0
    agent_timeout_s: float = 1.0
    retention_s: float = 60.0
    study: bool = False
    limits: RequestLimits = field(default_factory=RequestLimits)

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from fogcut.local_site import broker
from tests.support.release import release  # noqa: F401  (a fixture for every test)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

_PORT_SETS = 4


@pytest.fixture(scope="session", autouse=True)
def _ports_of_this_worker():
    """`free_port` cannot see a port that another worker has been given and has yet to bind."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(broker, "_PORTS", broker._PORTS[worker % _PORT_SETS :: _PORT_SETS])
        yield


@pytest.fixture(scope="session")
def shared():
    """The reference problems and their independent checker, which are kept beside the project."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "problems").is_dir():
        pytest.skip("the reference problems (../shared) are not here")
    return folder

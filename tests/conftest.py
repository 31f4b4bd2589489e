import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from matchgate.local import LocalGateway

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its threads only spin on small matrices.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # Hundreds of child processes would each compile the source again.
# A shell starts a background job with Ctrl-C ignored, and the programs that tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "data" in item.fixturenames:
            item.add_marker(pytest.mark.long)


@pytest.fixture(scope="session")
def data():
    """The folder of real market files."""
    if "MATCHGATE_TEST_DATA" not in os.environ:
        pytest.skip("MATCHGATE_TEST_DATA is not set")
    return Path(os.environ["MATCHGATE_TEST_DATA"])


@pytest.fixture
def start_gateway():
    """Starts real gateways, and stops them after the test."""
    started = []

    def start(*args, **options):
        started.append(LocalGateway(*args, **options))
        return started[-1]

    yield start
    for gateway in started:
        gateway.close()


@pytest.fixture
def gateway(start_gateway):
    return start_gateway()

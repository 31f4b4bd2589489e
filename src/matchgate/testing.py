"""A pytest plugin: a throwaway venue for each test of a bot. Installing matchgate enables it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from matchgate.local import LocalGateway


@pytest.fixture
def matchgate_venue() -> str | None:
    """The text of the venue file for `matchgate_gateway`. Override it; the default is the sandbox."""
    return None


@pytest.fixture
def matchgate_gateway(matchgate_venue: str | None, monkeypatch: pytest.MonkeyPatch) -> Iterator["LocalGateway"]:
    """A real gateway on free ports. Any client that the test makes without an endpoint connects to it."""
    from matchgate.local import LocalGateway  # Every pytest run loads this plugin, so it starts light.

    with LocalGateway(matchgate_venue) as gateway:
        monkeypatch.setenv("MATCHGATE_ORDERS", gateway.orders_endpoint)
        yield gateway

"""Benchmarks run only under `make bench`. Each group holds ours and a peer, on the same work."""

import pytest

import gravicam
from sim.simulation import simulate_measurements


@pytest.fixture(scope="session")
def demo():
    """The demo with nothing rendered yet."""
    return simulate_measurements(gravicam.load_scenario("demo"))

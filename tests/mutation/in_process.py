"""A pytest plugin for mutation runs, and short versions of the long random tests."""

import subprocess

import pytest
from hypothesis import settings

from support.against_naive import run_seed
from support.fuzz import fuzz_frames
from support.simulator import simulate


@pytest.fixture(autouse=True)
def no_processes(monkeypatch):
    """mutmut cannot see what a child process runs, and each one costs a second."""
    monkeypatch.setattr(subprocess.Popen, "__init__", lambda *_, **__: pytest.skip("it starts a process"))
    monkeypatch.setattr(subprocess.Popen, "__del__", lambda _: None)


def pytest_collection():
    settings.register_profile("few", settings(), max_examples=20)
    settings.load_profile("few")


@pytest.mark.parametrize("seed", range(6))
def test_simulator(seed):
    simulate(seed)


@pytest.mark.parametrize("seed", [100, 101])
def test_against_naive(seed):
    run_seed(seed)


def test_mutated_frames():
    fuzz_frames(0, 100)

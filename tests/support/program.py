"""Runs the real `matchgate` program."""

import os
import subprocess
import sys
import time

QUICK_BUILD = {"CFLAGS": "-O0 -fwrapv"}  # For the installs that test something other than the optimiser.
PROGRAM = [sys.executable, "-m", "matchgate"]


def matchgate(*args, status=0, **options):
    done = subprocess.run([*PROGRAM, *map(str, args)], capture_output=True, text=True, timeout=240, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stdout + done.stderr
    return done


def run(*command, status=0, env=None, **options):
    """Any program, apart from this checkout's modules. Returns all that it printed."""
    clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | (env or {})
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=1500, env=clean, **options)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


def eventually(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.01)
    return result

"""Runs the real `matchgate` program."""

import subprocess
import sys
import time

PROGRAM = [sys.executable, "-m", "matchgate"]


def matchgate(*args, status=0, **options):
    done = subprocess.run([*PROGRAM, *map(str, args)], capture_output=True, text=True, timeout=240, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stdout + done.stderr
    return done


def eventually(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.01)
    return result

"""Installs the last commit as a user would, outside the checkout and without extras."""

import sys
from pathlib import Path

import pytest

from support.program import QUICK_BUILD, run

ROOT = Path(__file__).parents[2]


def wheel_from_sdist(folder):
    run("git", "clone", ROOT, folder / "clone")
    run(sys.executable, "-m", "build", "--outdir", folder / "dist", folder / "clone")
    return next((folder / "dist").glob("*.whl"))


def git_url(_):
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize(
    ("source", "env", "mode"),
    [
        (wheel_from_sdist, {}, "(compiled)"),
        (git_url, QUICK_BUILD, "(compiled)"),
        (git_url, {"CC": "no-such-cc"}, "(uncompiled"),
    ],
)
def test_it_installs_and_runs_the_demo_beside_modules_with_our_names(tmp_path, source, env, mode):
    run(sys.executable, "-m", "venv", tmp_path / "env")
    python, program = (tmp_path / "env" / "bin" / name for name in ("python", "matchgate"))
    run(python, "-m", "pip", "install", "--no-cache-dir", "-c", ROOT / "constraints.txt", source(tmp_path), env=env)
    folder = tmp_path / "mine"
    (folder / "clients").mkdir(parents=True)
    for name in ("engine.py", "protocol.py", "gateway.py", "clients/__init__.py"):
        (folder / name).write_text("raise SystemExit('the wrong module was imported')")
    assert mode in run(program, "--version", cwd=folder)
    assert "Verified" in run(python, "-m", "matchgate", "demo", "--seconds", 3, cwd=folder)
    assert "Wrote" in run(program, "init", cwd=folder)
    assert 'pip install ".[cluster]"' in run(program, "replay", "nats://127.0.0.1:1/venue", cwd=folder, status=2)
    (folder / "typed.py").write_text("import matchgate\nreveal_type(matchgate.Client('a').buy('X', 1).wait().filled)")
    assert "Decimal" in run(sys.executable, "-m", "mypy", "--python-executable", python, "typed.py", cwd=folder)

"""Runs the examples of every page, in order, against a fresh sandbox, and checks what the pages point to."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import get_args

import pytest

from matchgate.protocol import reasons
from matchgate.protocol.codec import FromGateway, ToGateway
from matchgate.protocol.commands import Internal
from matchgate.protocol.feed import FeedEvent
from matchgate.protocol.replies import Status

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```$', re.M | re.S)


def examples(page):
    return [block for block in BLOCK.findall(page.read_text()) if block[1] or block[0] in ("python", "console")]


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, gateway, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = os.environ | {"MATCHGATE_ORDERS": gateway.orders_endpoint, "PATH": path}
    for language, title, text in examples(page):
        if title:
            (tmp_path / title).write_text(text)
            commands = [f"matchgate replay --venue {title} <(echo '[]')"] if title.endswith(".toml") else []
        elif language == "python":
            (tmp_path / "example.py").write_text(text)
            commands = ["python example.py"]
        else:
            commands = re.findall(r"^\$ (.*)", text.replace("\\\n", ""), re.M)
        for command in commands:
            run = ["bash", "-o", "pipefail", "-c", command]
            done = subprocess.run(run, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=200)
            assert done.returncode == 0 and "Traceback" not in done.stderr, f"{text}\n{done.stdout}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text())):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_protocol_page_names_every_message_field_and_reason():
    words = set(re.findall(r"`(\w+)\??`", (ROOT / "docs" / "protocol.md").read_text()))
    for message in get_args(ToGateway | FromGateway | FeedEvent):
        if not issubclass(message, Internal | Status):
            assert {message.__struct_config__.tag, *message.__struct_fields__} <= words
    assert {value for name, value in vars(reasons).items() if name.isupper()} <= words

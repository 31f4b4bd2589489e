"""Loads the backtest report in Chromium, and measures what is drawn."""

import json
import os
import re
import shutil
import subprocess

from support.report import write_report

MEASURE = """<iframe src="report.html" width="1000" height="800" onload="
  const page = this.contentDocument, all = (what) => [...page.querySelectorAll(what)];
  const inside = (mark) => { const a = mark.getBoundingClientRect(), b = mark.ownerSVGElement.getBoundingClientRect();
    const long = a.width + a.height > 0 || mark.matches('.dot');
    return long && a.left >= b.left && a.right <= b.right && a.top >= b.top && a.bottom <= b.bottom; };
  document.body.textContent = JSON.stringify({
    title: page.querySelector('h1').textContent == page.title && page.title.length,
    sections: all('h2').map((heading) => heading.textContent),
    foreign: all('img, script, link').length,
    misplaced: all('svg > *').filter((mark) => !inside(mark)).length,
    drawn: ['price', 'vwap', 'schedule', 'filled', 'volume'].filter((kind) => all('path.' + kind).some(
      (line) => line.getBoundingClientRect().width > 700 && page.defaultView.getComputedStyle(line).stroke != 'none')),
    fills: all('.dot').filter((dot) => page.defaultView.getComputedStyle(dot).strokeLinecap == 'round').length,
    overflows: page.documentElement.scrollWidth > page.documentElement.clientWidth,
  })"></iframe>"""


def test_a_real_browser_draws_the_report(tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    assert browser, "this needs Chromium on PATH"
    write_report(tmp_path)
    (tmp_path / "measure.html").write_text(MEASURE)
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", "--allow-file-access-from-files"]
    flags += [f"--user-data-dir={tmp_path / 'profile'}", *(["--no-sandbox"] if os.geteuid() == 0 else [])]
    command = [browser, *flags, "--dump-dom", (tmp_path / "measure.html").as_uri()]
    dumped = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    seen = json.loads(re.search(r"<body>(\{.*\})", dumped)[1])
    assert seen.pop("fills") > 50
    assert seen == {
        "title": len("Backtest of <img src=x>.csv"),
        "sections": ["vwap", "flexible", "Quoter"],
        "foreign": 0,
        "misplaced": 0,
        "drawn": ["price", "vwap", "schedule", "filled", "volume"],
        "overflows": False,
    }

"""A backtest's report on the example bars, from a file whose name looks like markup."""

import shutil
from pathlib import Path

from support.program import matchgate

EXAMPLES = Path(__file__).parents[2] / "examples"


def write_report(folder):
    """Writes days.csv and report.html, and returns what was printed."""
    bars = shutil.copy(EXAMPLES / "bars.csv", folder / "<img src=x>.csv")
    algorithms = ("--algo", "vwap", "--algo", "flexible", "--algo", f"{EXAMPLES}/strategy.py:Quoter")
    done = matchgate("backtest", bars, *algorithms, "--csv", folder / "days.csv", "--html", folder / "report.html")
    return done.stdout

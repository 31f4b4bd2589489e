import os
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import matchgate
from support.against_naive import run_seed

TESTS = Path(__file__).parents[1]


@pytest.mark.long
def test_engine_equals_the_naive_model_event_for_event():
    seen = sum((run_seed(seed)[1] for seed in range(100, 190)), Counter())
    assert set(seen) == {
        *("accepted", "amended", "fill", "expired", "triggered", "done", "requested", "unfilled", "killed"),
        *("self_trade", "duplicate_id", "unknown_market", "unknown_order", "bad_value", "unsupported", "would_trade"),
        *("market_not_open", "price_out_of_range", "expiry_in_past", "insufficient_funds", "insufficient_position"),
        *("order_too_large", "too_many_orders", "rate_limited"),
    }


def run_script(hash_seed, *paths):
    env = os.environ | {"PYTHONHASHSEED": hash_seed, "PYTHONPATH": os.pathsep.join(map(str, (*paths, TESTS)))}
    command = [sys.executable, "-m", "support.against_naive", "8"]
    engine_file, *hashes = subprocess.check_output(command, env=env, text=True).split()
    return engine_file, hashes


def test_hashes_agree_compiled_and_uncompiled_under_any_hash_seed(tmp_path):
    shutil.copytree(Path(matchgate.__file__).parent, tmp_path / "matchgate", ignore=shutil.ignore_patterns("*.so"))
    compiled_file, compiled = run_script("1")
    plain_file, plain = run_script("2", tmp_path)
    assert compiled_file.endswith(".so") and plain_file.endswith(".py")
    assert compiled == plain == run_script("3")[1]
    assert len(set(compiled)) == 8

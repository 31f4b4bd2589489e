"""Plants small faults in the code for money, the journal and sessions, and counts those that the tests catch.

    python tests/mutation/run.py [--sample N] [--jobs N]     the score
    python tests/mutation/run.py --again TEST...             the last run's survivors, against these tests alone

mutmut does the work, on an uncompiled copy in build/mutation. There, `mutmut show NAME` prints a survivor.
Only quick tests that start no process take part, so a fault that only the others would catch counts as a survivor.
"""

import argparse
import json
import os
import random
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
WORK = ROOT / "build" / "mutation"
RESULTS = WORK / "results.json"

GROUPS = {
    "money": [
        *("engine.market", "engine.accounts", "engine.operations", "protocol.units"),
        *("engine.prediction.accounting", "engine.clearing.market"),
    ],
    "journal": [
        f"gateway.journal.{name}"
        for name in ("framing", "files", "ledger", "recovery", "snapshots", "history", "salvage", "disk")
    ],
    "sessions": [
        *("gateway.front.sessions", "gateway.front.logins", "gateway.front.access"),
        "clients.connection.session",
    ],
}
TESTS = [
    *("tests/mutation/in_process.py", "tests/engine", "tests/protocol", "tests/gateway", "tests/clients"),
    *("tests/test_stored.py", "tests/clearing/test_market.py"),
    *(f"tests/prediction/test_{name}.py" for name in ("money", "orders", "journal")),
]
# Each survivor runs every test that reaches it, so those that take long are left out. Parts of their names:
SLOW = [
    *("naive_model", "qualifies", "pile_up", "thousands_of_levels", "absent_gateway", "at_the_work_cap"),
    *("money_is_kept_and", "random_trading_is_safe"),
]
# These cases of the slow tests stay in.
KEPT = ["nothing[wait-buy_volume]", "survives_restarts[0]", "survives_restarts[1]"]
CAUGHT = ("killed", "timeout")


def copy(folder):
    """Follows the links under src/matchgate, and leaves out the compiled modules, which would hide the source."""
    shutil.rmtree(WORK / folder, ignore_errors=True)
    shutil.copytree(ROOT / folder, WORK / folder, ignore=shutil.ignore_patterns("*.so", "*.egg-info", "__pycache__"))


def configure(tests):
    files = [f"src/matchgate/{name.replace('.', '/')}.py" for group in GROUPS.values() for name in group]
    if missing := [file for file in files if not (WORK / file).exists()]:
        sys.exit(f"{', '.join(missing)} not found; correct GROUPS in {__file__}")
    chosen = f"not ({' or '.join(SLOW)}) or {' or '.join(KEPT)}"
    options = {
        "source_paths": ["src"],
        "only_mutate": files,
        "pytest_add_cli_args_test_selection": [*tests, "-k", chosen],
        "pytest_add_cli_args": ["-p", "mutation.in_process", "-p", "no:cacheprovider", "--assert=plain", "--tb=no"],
        # Mere wording: a change of case, and the log.
        "disable_mutation_types": ["string.lower", "string.upper"],
        "do_not_mutate_patterns": [r"log\.(info|warning|error)\("],
        "timeout_constant": 5,
        "timeout_multiplier": 3,
        "track_dependencies": False,
        "use_git_change_detection": False,
    }
    lines = [f"{name} = {json.dumps(value)}" for name, value in options.items()]
    (WORK / "pyproject.toml").write_text("\n".join([(ROOT / "pyproject.toml").read_text(), "[tool.mutmut]", *lines]))


def mutmut(*args, **options):
    environment = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "PYTHONHASHSEED": "0"}
    return subprocess.run([sys.executable, "-m", "mutmut", *args], cwd=WORK, env=environment, check=True, **options)


def statuses():
    lines = mutmut("results", "--all", "true", capture_output=True, text=True).stdout.splitlines()
    return dict(line.strip().split(": ") for line in lines if "__mutmut_" in line)


def try_mutants(names, jobs):
    mutmut("run", "--max-children", str(jobs), *names)
    found = statuses()
    return {name: found[name] for name in names}


def first_run(sample, jobs):
    shutil.rmtree(WORK, ignore_errors=True)
    copy("src")
    copy("tests")
    configure(TESTS)
    mutmut("run", "--max-children", str(jobs), "*.x_block__mutmut_1")  # mutmut lists mutants only after a run.
    names = sorted(statuses())
    random.Random(0).shuffle(names)
    print(f"Trying {len(names[:sample])} of {len(names)} mutants", flush=True)
    return try_mutants(names[:sample], jobs)


def run_again(tests, jobs):
    results = json.loads(RESULTS.read_text())
    copy("tests")
    (WORK / "mutants" / "mutmut-stats.json").unlink()  # It says which tests reach which function.
    configure(tests)
    survivors = [name for name, status in results.items() if status not in CAUGHT]
    return results | try_mutants(survivors, jobs) if survivors else results


def print_score(results):
    for name, status in sorted(results.items()):
        if status not in CAUGHT:
            print(f"{status}: {name}")
    for group, modules in GROUPS.items():
        own = [s for name, s in results.items() if name.removeprefix("matchgate.").rpartition(".")[0] in modules]
        print(f"{group}: {sum(status in CAUGHT for status in own)} of {len(own)} caught")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sample", type=int, help="try only this many mutants, drawn with a fixed seed")
    parser.add_argument("--jobs", type=int, default=1, help="how many mutants to try at once")
    parser.add_argument("--again", nargs="+", metavar="TEST", help="test files, from the project's root")
    args = parser.parse_args()
    if args.again and not RESULTS.exists():
        parser.error("there is no earlier run; run once without --again")
    results = run_again(args.again, args.jobs) if args.again else first_run(args.sample, args.jobs)
    RESULTS.write_text(json.dumps(results, indent=1))
    print_score(results)


if __name__ == "__main__":
    main()

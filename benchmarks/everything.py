"""Every figure that the docs quote, one script after another. It takes hours.

python benchmarks/everything.py [speed] [quality] [--ridepy PYTHON]
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
ALONE = "--policy foresight --set dispatch.rebalancer=none"
SCRIPTS = {
    "speed": [
        "replay_speed.py",
        "daemon_speed.py",
        "trace_reading.py",
        "large_graph.py",
        "reference_set.py speed",
        "lookahead_speed.py",
        "growth.py",
        "live_page.py",
        "against_ridepy.py {ridepy}",
    ],
    "quality": [
        "foresight.py",
        "driver_income.py {keep}",
        f"driver_income.py {{keep}} {ALONE} --periods day week --set fairness.drivers=1 --set dispatch.batch_s=10",
        "geographic_fairness.py {keep} --systems 1 --causes",
        "geographic_fairness.py {keep} --systems 4 --instances 300",
        "geographic_fairness.py {keep} --systems 2 3 5 --states 10000 --instances 300 --causes",
        "geographic_fairness.py {keep} --systems 7 --states 10000 --instances 300",
        "geographic_fairness.py {keep} --systems 6 --states 10000",
        f"geographic_fairness.py {{keep}} {ALONE} --systems 1 --set service.max_wait_s=360",
        "flow.py",
        "cheng_2021.py --no-polar",
        "lei_2022.py",
        "first_mile.py",
        "ye_2023.py",
        "shared_rides.py",
        "shared_rides.py --policy insertion pool --vehicles 1800 --hours 18.5-19.25",
    ],
}


def commands(groups, keep, ridepy):
    filled = {"{keep}": ["--keep", keep], "{ridepy}": ["--ridepy", ridepy] if ridepy else []}
    lines = [line for group in groups for line in SCRIPTS[group]]
    commands = [[part for word in line.split() for part in filled.get(word, [word])] for line in lines]
    commands = [[HERE / script, *arguments] for script, *arguments in commands]
    if "quality" in groups:
        data = HERE.parents[1] / "shared/data/manhattan"
        fit = ["-m", "flagfall.cli", "fit", "forecast", *sorted(data.glob("history-*.csv.gz")), data / "test.csv.gz"]
        for method in ("linear", "trees", "deepst"):
            commands.append([*fit, "--config", data / "scenario.toml", "--method", method, "--out", f"{keep}/{method}"])
    return commands


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("groups", nargs="*", metavar="speed|quality", help="default: both")
    parser.add_argument("--ridepy", metavar="PYTHON", help="an interpreter that has RidePy")
    options = parser.parse_args()
    if unknown := set(options.groups) - SCRIPTS.keys():
        parser.error(f"unknown group {unknown.pop()!r}; choose speed or quality")
    failed = []
    with tempfile.TemporaryDirectory() as keep:
        for command in commands(options.groups or list(SCRIPTS), keep, options.ridepy):
            print("\n===", *command, flush=True)
            if subprocess.run([sys.executable, *command]).returncode:
                failed.append(" ".join(map(str, command)))
    return "Failed:\n" + "\n".join(failed) if failed else 0


if __name__ == "__main__":
    sys.exit(main())

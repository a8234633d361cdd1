"""Tables 2 to 6 of Ben-Gal and Tzur 2025, through the engine and the simulated world.

python benchmarks/geographic_fairness.py [--systems 1 2 3 4 5] [--instances N] [--keep DIR]

Training, tuning and these replays each draw from a random stream of their own.
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

import numpy as np

from flagfall.core import load_settings, load_travel
from flagfall.core.areas import load_areas
from flagfall.policies.basic import Earliest
from flagfall.policies.reference_file import write_reference
from flagfall.policies.registry import load_policy
from flagfall.replay.intervals import paired_interval
from flagfall.replay.reference_fit import Recipe, fit_reference
from flagfall.replay.reference_sources import from_system
from flagfall.replay.run import run
from flagfall.replay.zone_city import START, SYSTEMS, WARM_UP_S, system_trace, write_system
from flagfall.solvers.equity import equity

RULES = ["earliest", "closest", "random", "most-crowded", "most-crowded-normalized"]
TITLES = {1: "Table 2", 2: "Table 3", 3: "Table 4", 4: "Table 5", 5: "Table 6", 6: "Figure 12", 7: "Section 6.4.7"}
# The reference sets tried in each system: the system that each is fitted on, and how.
SETS = {number: {"reference-set": (number, {})} for number in SYSTEMS} | {
    1: {
        "reference-set": (1, {}),
        "reference-set, a seventh of the states": (1, {"states": 4_200}),
        "reference-set --as-published": (1, {"as_published": True, "states": 55_000}),
    },
    4: {"reference-set": (1, {})},
    5: {"reference-set --objective wait": (5, {"objective": "wait"})},
    6: {"reference-set": (6, {}), "reference-set, fitted on system 5": (5, {})},
}
PLACES = ["pickup_lat", "pickup_lon", "dropoff_lat", "dropoff_lon"]
TARGET = 1.0  # per cent on Z, over earliest


class AfterWarmUp:
    """`earliest` decides during the warm-up, as in the paper."""

    def __init__(self, policy):
        self._policy, self._earliest = policy, Earliest()

    def choose(self, request, candidates, market):
        policy = self._policy if request.created > START + WARM_UP_S else self._earliest
        return policy.choose(request, candidates, market)


def reference_file(number, changes, folder, workers):
    path = folder / ("-".join([f"system{number}", *(f"{key}={value}" for key, value in changes.items())]) + ".npz")
    if not path.exists():
        source = from_system(SYSTEMS[number], 2400, "origin", seed=0)
        reference, summary = fit_reference(source, Recipe(workers=workers, **changes))
        write_reference(reference, path)
        print(
            f"Fitted {path.name}: {summary['states']:,} states, {summary['instances']:,} instances, {reference.metric}"
        )
    return path


def measure(trace, policy, travel, areas):
    result = run(trace, load_settings(None, {"zones.grid": [44, 9, 46, 11]}), policy=AfterWarmUp(policy), travel=travel)
    if result.summary["incidents"]:
        raise SystemExit(f"a policy failed: {result.summary['incidents']}")
    table = result.requests
    kept, wait_s = (
        table["requested"].to_numpy() > START + WARM_UP_S,
        (table["picked_up"] - table["requested"]).to_numpy(),
    )
    served = kept & ~np.isnan(wait_s)
    figures = equity(areas.groups(table.select(PLACES).to_numpy()[kept], "origin"), served[kept])
    return figures | {
        "even": 100 * (1 - figures["gi"]),
        "wait": wait_s[served].mean(),
        "rejected": 100 * (1 - served[kept].mean()),
    }


def gain(runs, baseline, key):
    """The mean difference from the baseline and its paired 95% interval, in per cent of the baseline's mean."""
    ours, theirs = ([each[key] for each in side] for side in (runs, baseline))
    return [100 * end / np.mean(theirs) for end in paired_interval(ours, theirs)]


def print_table(results, columns, compared):
    heads = ["rule", *columns.values(), *(f"{name} against `earliest`" for name in compared.values())]
    print("| " + " | ".join(heads) + " |\n|" + "---|" * len(heads))
    for name, runs in results.items():
        cells = [f"{np.mean([each[key] for each in runs]):.2f}" for key in columns]
        cells += ["{:+.2f}% ({:+.2f} to {:+.2f})".format(*gain(runs, results["earliest"], key)) for key in compared]
        print(f"| `{name}` | " + " | ".join(cells) + " |")


def compare(number, options, folder):
    system, city = SYSTEMS[number], folder / f"system{number}"
    seeds = range(options.first_seed, options.first_seed + max(2, options.instances // system.hours))
    traces = [system_trace(system, seed) for seed in seeds]
    city.mkdir(exist_ok=True)
    write_system(system, traces[0], city)
    choices = {rule: {"dispatch.policy": rule} for rule in RULES}
    for name, (fitted_on, changes) in SETS[number].items():
        path = reference_file(fitted_on, changes, folder, options.workers)
        choices[name] = {"dispatch.policy": "reference-set", "areas.reference_set": path}
    settings, results = load_settings(city / "scenario.toml"), {}
    travel, areas = load_travel(settings), load_areas(settings)
    for name, values in choices.items():
        policy = load_policy(load_settings(city / "scenario.toml", values))
        results[name] = [measure(trace, policy, travel, areas) for trace in traces]

    print(f"\n{TITLES[number]}: system {number}, {len(traces):,} instances of {system.hours} h\n")
    if number == 5:
        columns = {"wait": "wait, s", "rejected": "rejected, %", "z": "Z"}
        print_table(results, columns, {"wait": "wait", "rejected": "rejections"})
    else:
        print_table(results, {"z": "Z", "f": "F", "even": "100 (1 - GI)"}, {"z": "Z"})
    for name in SETS[number]:
        z, z2, z3 = (gain(results[name], results["earliest"], key)[0] for key in ("z", "z2", "z3"))
        rival = max(RULES, key=lambda rule: np.mean([each["z"] for each in results[rule]]))
        lead = "{:+.2f}% ({:+.2f} to {:+.2f})".format(*gain(results[name], results[rival], "z"))
        print(f"\n{name}: Z {z:+.2f}% (target {TARGET:+.0f}%), Z2 {z2:+.2f}%, Z3 {z3:+.2f}%; Z against {rival} {lead}")
    print(flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", type=int, nargs="+", choices=SYSTEMS, default=[1, 2, 3, 4, 5])
    parser.add_argument("--instances", type=int, default=1000, help="hours replayed for each rule and system")
    parser.add_argument("--first-seed", type=int, default=1_000_000)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the reference sets for another run")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        for number in options.systems:
            compare(number, options, folder)
    print(f"{time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main()

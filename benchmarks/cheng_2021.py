"""The comparison of Cheng et al. 2021, as Markdown tables. docs/queueing.md explains them.

python benchmarks/cheng_2021.py [--hours 17-19] [--headline-hours 0-24] [--only PART]
"""

import numpy as np
import study

from flagfall.core import RequestAssigned, TripDroppedOff
from flagfall.policies.queueing import IdleRatioSearch
from flagfall.solvers.queueing import upper_revenue

# Section 6.2 and Table 2. The wait is the base of 120 s plus the mean noise, and party size is ignored.
PAPER = {
    "fleet.vehicles": 4000,
    "fleet.seats": 99,
    "service.max_wait_s": 125,
    "dispatch.batch_s": 3,
    "zones.grid": [40.58, -74.03, 40.92, -73.77],
}
WITH_PICKUP = "irg-ls, count_pickup"
SWEPT = ["nearest-trip", "longest-trip", "polar", "irg-ls"]
ALL = ["random", "nearest-trip", "longest-trip", "batch", "polar", "shortest-cycle", "irg", "irg-ls", WITH_PICKUP]
PARTS = ["policies", "sweeps", "forecasters", "headline"]


class Timed(IdleRatioSearch):
    """Sets the idle time expected at each assignment beside the time from its drop-off to the next assignment."""

    def __post_init__(self):
        super().__post_init__()
        self.times, self._expected, self._dropped = [], {}, {}

    def observe(self, message, market):
        super().observe(message, market)
        if type(message) is TripDroppedOff:
            self._dropped[message.vehicle] = market.now
        elif type(message) is RequestAssigned:
            if message.vehicle in self._dropped:
                self.times.append((self._expected[message.vehicle], market.now - self._dropped.pop(message.vehicle)))
            self._expected[message.vehicle] = self.expected_idle_s[message.request]


def idle_errors(times):
    """The means, the median and mean absolute error, and the RMSE in seconds and relative to the real times' RMS."""
    if not times:
        return ["-"] * 6
    expected, real = np.array(times).T
    error = np.abs(expected - real)
    rmse = np.sqrt(np.mean(error**2))
    seconds = expected.mean(), real.mean(), np.median(error), error.mean(), rmse
    return [*(f"{each:.0f}" for each in seconds), f"{rmse / np.sqrt(np.mean(real**2)):.0%}"]


class Runs:
    """Replays of one stretch, each made once."""

    def __init__(self, day, hours):
        self.day, self.hours, self._made = day, hours, {}
        self.title = f"{day.name}, hours {hours[0]:g}-{hours[1]:g}"

    def get(self, policy, changes=None):
        """The result, and the idle times if the policy is irg-ls."""
        name, changes = policy.split(",")[0], dict(changes or {})
        parameters = {"count_pickup": True} if policy == WITH_PICKUP else {}
        if (window_s := changes.pop("window_s", 1200)) != 1200:
            parameters["window_s"] = window_s
        changes |= {"dispatch.policy": name} | {f"policies.{name}.{key}": value for key, value in parameters.items()}
        key = repr(self.day.changed(changes))
        if key not in self._made:
            timed = Timed(**parameters) if policy == "irg-ls" else None
            self._made[key] = self.day.replay(self.hours, changes, timed), timed and timed.times
        return self._made[key]

    def revenue(self, policy, changes=None):
        return self.get(policy, changes)[0].summary["revenue"]

    def gain(self, policy, changes, base_changes):
        return f"{self.revenue(policy, changes) / self.revenue('nearest-trip', base_changes) - 1:+.1%}"

    def upper(self, changes=None):
        settings = self.day.changed(changes or {})
        requests = self.get("nearest-trip", changes)[0].requests.drop_nulls("direct_s").sort("earliest_pickup")
        times, ride_s, fare = (requests[name].to_numpy() for name in ("earliest_pickup", "direct_s", "fare"))
        wait_s, batch_s = settings.service.max_wait_s, settings.dispatch.batch_s
        return upper_revenue(times, wait_s, ride_s, fare, settings.fleet.vehicles, batch_s)


def policies(runs, names):
    upper = runs.upper()

    def row(name):
        result = runs.get(name)[0]
        summary, ride_h = result.summary, result.vehicles["loaded_s"].sum() / 3600
        shares = (
            f"{each:.1%}" for each in (summary["revenue"] / upper, summary["served_share"], summary["empty_share"])
        )
        return name, f"{summary['revenue']:,.0f}", runs.gain(name, {}, {}), f"{ride_h:,.0f}", *shares

    header = ["policy", "revenue", "on nearest-trip", "ride hours", "of UPPER", "served", "empty driving"]
    study.table(f"{runs.title}: UPPER is {upper:,.0f}", header, map(row, names))


def sweeps(runs, options):
    settings = runs.day.settings
    fleets = sorted({settings.fleet.vehicles, *options.vehicles})
    values = {
        "fleet.vehicles": fleets,
        "service.max_wait_s": sorted({settings.service.max_wait_s, *options.waits}),
        "dispatch.batch_s": sorted({settings.dispatch.batch_s, *options.batches}),
    }

    def row(key, value):
        changes = {key: value}
        gains = (runs.gain(name, changes, changes) for name in SWEPT[1:])
        share = runs.revenue("irg-ls", changes) / runs.upper(changes)
        return f"{key} {value:g}", f"{runs.revenue('nearest-trip', changes):,.0f}", *gains, f"{share:.1%}"

    rows = (row(key, value) for key in values for value in values[key])
    study.table(f"{runs.title}: revenue", ["setting", *SWEPT, "irg-ls of UPPER"], rows)
    header = ["vehicles", "predicted", "real", "median error", "MAE", "RMSE", "relative RMSE"]
    rows = ((count, *idle_errors(runs.get("irg-ls", {"fleet.vehicles": count})[1])) for count in fleets)
    study.table(f"{runs.title}: idle seconds under irg-ls", header, rows)


def forecasters(runs, options):
    cases = {f"window_s {window_s:g}": {"window_s": window_s} for window_s in options.windows}
    cases |= {method: {"forecast.method": method} for method in ("adaptive", "average")}
    if runs.day.settings.demand.history:  # which the models were fitted on
        for method, _, path in (model.partition("=") for model in options.model):
            cases[method] = {"forecast.method": method, "forecast.model": path}
    cases["hindsight"] = {"forecast.method": "hindsight"}
    rows = ((name, *(runs.gain(policy, changes, {}) for policy in SWEPT[2:])) for name, changes in cases.items())
    study.table(f"{runs.title}: revenue on nearest-trip", ["window or forecaster", *SWEPT[2:]], rows)


def main():
    parser = study.parser(__doc__)
    parser.add_argument("--hours", type=study.hours, default="17-19", help="of all but the headline; default 17-19")
    parser.add_argument("--headline-hours", type=study.hours, default="0-24", help="default 0-24")
    parser.add_argument("--only", choices=PARTS, action="append")
    parser.add_argument("--vehicles", type=int, nargs="*", default=[1000, 5000])
    parser.add_argument("--waits", type=float, nargs="*", default=[60, 300], metavar="SECONDS")
    parser.add_argument("--batches", type=float, nargs="*", default=[3, 30], metavar="SECONDS")
    parser.add_argument("--windows", type=float, nargs="*", default=[300, 3600], metavar="SECONDS")
    parser.add_argument("--model", action="append", default=[], metavar="METHOD=FILE", help="a fitted forecaster")
    options = parser.parse_args()
    parts = options.only or PARTS
    for day in study.days(options, {}, PAPER):
        runs = Runs(day, options.hours)
        if "policies" in parts:
            policies(runs, ALL)
        if "sweeps" in parts:
            sweeps(runs, options)
        if "forecasters" in parts:
            forecasters(runs, options)
        if "headline" in parts:
            policies(Runs(day, options.headline_hours), [*SWEPT, WITH_PICKUP])


if __name__ == "__main__":
    study.main(main)

"""`flagfall replay`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .options import Config, Json, Policy, Rebalancer, Seed, Set, Vehicles, Zones, settings_from
from .output import counted, note, print_json, print_table, progress_bar


def replay(
    trace: Path,
    /,
    *,
    policy: Policy = None,
    rebalancer: Rebalancer = None,
    vehicles: Vehicles = None,
    zones: Zones = None,
    seed: Seed = None,
    out: Path | None = None,
    messages: bool = False,
    config: Config = None,
    assignments: Set = None,
    as_json: Json = False,
) -> None:
    """Run a trace through the engine with simulated riders and drivers.

    Parameters
    ----------
    trace
        A trip file or an event log.
    out
        A folder for summary.json, requests.parquet, vehicles.parquet and report.html.
    messages
        Also write events.jsonl and decisions.jsonl there.
    """
    from ..core import InputError
    from ..replay.run import check_policies, run
    from ..replay.traces import read_trace

    settings = settings_from(
        config, assignments, policy=policy, rebalancer=rebalancer, vehicles=vehicles, zones=zones, seed=seed
    )
    if messages and out is None:
        raise InputError("--messages needs --out DIR")
    check_policies(settings)
    with progress_bar() as stage:
        stage("Reading", None)
        source = read_trace(trace, settings)
        progress = stage("Replaying", len(source.requests))
        summary = run(source, settings, out=out, keep_messages=messages, progress=progress).summary
    for incident in summary["incidents"]:
        note(f"flagfall: policy failure: {incident}")
    if as_json:
        print_json(summary)
        return
    _print_summary(summary)
    if out is not None:
        print(f"Report: {out / 'report.html'}")


def _print_summary(summary: Mapping[str, Any]) -> None:
    from ..replay.headlines import headlines, title

    print_table([f"{summary['vehicles']:,} vehicles", title(summary)], list(headlines(summary).items()))
    if summary["unserved"]:
        print(f"Not served: {counted(summary['unserved'])}")
    if "no_suitable_vehicle" in summary["unserved"]:
        print("Some parties fit no vehicle: see the settings fleet.seats and fleet.features.")
    if summary["dropped"]:
        print(f"Rows left out: {counted(summary['dropped'])}")
    if summary["incidents"]:
        print(f"Policy failures: {counted({key: summary[key] for key in ('guard_refusals', 'policy_errors')})}")

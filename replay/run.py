"""One replay, from a trace to its figures."""

import hashlib
import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import msgspec
import polars as pl

from ..core import Decision, Event, InputError, Settings, Travel, encode, load_travel
from ..core.market import Market
from ..core.zones import load_zones
from ..daemon.engine.dispatcher import Dispatcher
from ..policies.protocols import Policy, Rebalancer
from ..policies.registry import load_policy, load_rebalancer
from .metrics import figures, request_table, vehicle_table
from .report import write_report
from .roster import roster
from .traces import Trace, read_trace
from .traces.spreading import spread
from .world.city import City

_CHUNK = 128  # decisions between two looks up from the work


@dataclass(frozen=True)
class Result:
    """What `flagfall replay --out` writes. docs/replay.md lists the keys and columns."""

    summary: dict[str, Any]
    requests: pl.DataFrame
    vehicles: pl.DataFrame


def replay(
    trace: str | os.PathLike[str],
    settings: Settings | None = None,
    *,
    policy: Policy | None = None,
    rebalancer: Rebalancer | None = None,
    travel: Travel | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Result:
    """Run a trace file through the engine. Raises InputError for bad input.

    `policy`, `rebalancer` and `travel` take objects in place of the ones that the settings name.
    """
    settings = settings or Settings()
    return run(read_trace(trace, settings), settings, policy=policy, rebalancer=rebalancer, travel=travel, out=out)


def check_policies(settings: Settings) -> None:
    """Fail on a wrong name before anything slow is loaded."""
    load_rebalancer(settings, load_policy(settings))


def run(
    trace: Trace,
    settings: Settings,
    *,
    policy: Policy | None = None,
    rebalancer: Rebalancer | None = None,
    travel: Travel | None = None,
    out: str | os.PathLike[str] | None = None,
    keep_messages: bool = False,
    progress: Callable[[int], None] | None = None,
) -> Result:
    """`progress` is told how many requests have arrived so far."""
    travel = travel or load_travel(settings)
    market = Market(trace.market, settings, travel, load_zones(settings.zones))
    # Simulated riders and drivers never repeat an id, and a long memory of ids crowds the processor's cache.
    market.event_ids.size = market.ended.size = 500
    engine = Dispatcher(market, policy, rebalancer)
    requests, shifts = spread(trace, settings), roster(trace, settings, travel)
    folder = None if out is None else output_folder(out)
    with ExitStack() as files:
        events = decisions = None
        if folder and keep_messages:
            events, decisions = (
                files.enter_context((folder / f"{n}.jsonl").open("wb")) for n in ("events", "decisions")
            )
        log = _DecisionLog(decisions, lambda: progress and progress(city.riders.arrived))
        city: City = City(
            engine, trace.market, requests, shifts, settings, travel, log.add, _writer(events) if events else None
        )
        city.run()
        log.flush()

    table = request_table(requests, city.riders.fates, settings)
    vehicles = vehicle_table((duty for driver in city.drivers.values() for duty in driver.duties), table)
    passes = engine.passes
    summary = {
        "policy": passes.policy_name,
        "rebalancer": "none" if passes.rebalancer is None else passes.rebalancer_name,
        "vehicles": len(city.drivers),
        "seed": settings.dispatch.seed,
        **figures(table, vehicles, market.zones),
        "dropped": trace.dropped,
        **{key: market.counts[key] for key in ("guard_refusals", "policy_errors", "fallbacks")},
        "incidents": [f"{each.policy}: {each.cause}" for each in list(passes.incidents)[-5:]],
        "decisions": market.seq,
        "decisions_sha256": log.digest.hexdigest(),
    }
    result = Result(summary, table, vehicles)
    if folder:
        (folder / "summary.json").write_bytes(msgspec.json.format(msgspec.json.encode(summary)) + b"\n")
        table.write_parquet(folder / "requests.parquet")
        vehicles.write_parquet(folder / "vehicles.parquet")
        write_report(folder / "report.html", [summary], settings)
    return result


def output_folder(path: str | os.PathLike[str]) -> Path:
    """Made before the run, so that a bad path costs no time."""
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be the output folder: {error.strerror}") from None
    if not os.access(path, os.W_OK):
        raise InputError(f"{path}: the output folder is not writable")
    return Path(path)


def _writer(file: BinaryIO) -> Callable[[Event], None]:
    return lambda event: file.writelines((encode(event), b"\n"))


class _DecisionLog:
    """Hashes the decisions as JSON Lines, and writes the same bytes if given a file."""

    def __init__(self, file: BinaryIO | None, after_chunk: Callable[[], object]) -> None:
        self.digest = hashlib.sha256()
        self._file, self._after_chunk = file, after_chunk
        self._encoder = msgspec.json.Encoder()
        self._pending: list[Decision] = []

    def add(self, decisions: list[Decision]) -> None:
        self._pending += decisions
        if len(self._pending) >= _CHUNK:
            self.flush()

    def flush(self) -> None:
        lines = self._encoder.encode_lines(self._pending)
        self._pending.clear()
        self.digest.update(lines)
        if self._file is not None:
            self._file.write(lines)
        self._after_chunk()

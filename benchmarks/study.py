"""What the two comparisons with the papers share: the days, a stretch of one, and Markdown tables."""

import argparse
import dataclasses
import sys
import time
from pathlib import Path

import polars as pl

from flagfall.core import InputError, load_settings, load_travel
from flagfall.replay.run import run
from flagfall.replay.traces import read_trace

DATA = Path(__file__).parents[2] / "shared/data"


def hours(text):
    start, end = map(float, text.split("-"))
    if not 0 <= start < end:
        raise ValueError(text)
    return start, end


def parser(description):
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, default=DATA, help="the folder that holds manhattan/ and nyc/")
    parser.add_argument("--day", choices=["manhattan", "raw"], action="append", help="default: both")
    parser.add_argument("--trace", type=Path, help="a trace of your own, in place of those days")
    parser.add_argument("--config", type=Path, help="its settings, with fleet.vehicles")
    return parser


class Day:
    def __init__(self, name, trace, config, changes):
        self.name, self._config, self._changes = name, config, changes
        self.settings = load_settings(config, changes)
        if self.settings.fleet.vehicles is None:
            raise InputError(f"{trace}: give --config with fleet.vehicles")
        self.travel, self._trace = load_travel(self.settings), read_trace(trace, self.settings)
        self.midnight = self._trace.requests["time"].median() // 86_400 * 86_400

    def stretch(self, hours):
        start, end = (self.midnight + 3600 * hour for hour in hours)
        requests = self._trace.requests.filter(pl.col("time").is_between(start, end, closed="left"))
        if requests.is_empty():
            raise InputError(f"{self.name}: no requests in the hours {hours[0]:g}-{hours[1]:g}")
        return dataclasses.replace(self._trace, requests=requests)

    def changed(self, changes):
        return load_settings(self._config, self._changes | changes)

    def replay(self, hours, changes, policy=None):
        began = time.process_time()
        result = run(self.stretch(hours), self.changed(changes), policy=policy, travel=self.travel)
        if result.summary["incidents"]:
            sys.exit(f"{changes}: {result.summary['incidents']}")
        print(f"{changes}: {time.process_time() - began:.1f} s CPU", file=sys.stderr)
        return result


def days(options, manhattan, raw):
    """The days asked for, each with the given changes to its settings."""
    if options.trace:
        yield Day(options.trace.name, options.trace, options.config, {})
        return
    folder = options.data / "manhattan"
    for name in options.day or ["manhattan", "raw"]:
        if name == "manhattan":
            yield Day("Manhattan", folder / "test.csv.gz", folder / "scenario.toml", manhattan)
        else:
            yield Day("Raw day", options.data / "nyc/yellow_2015-12-01.csv.gz", None, raw)


def table(title, header, rows):
    print(f"\n{title}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def main(function):
    try:
        function()
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)

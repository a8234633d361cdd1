"""The commands in benchmarks/ that rebuild the comparisons of Cheng et al. 2021 and Lei and Wu 2022."""

import importlib
import sys
from pathlib import Path

import pytest
from town import KM

HEADER = "pickup_datetime,pickup_latitude,pickup_longitude,dropoff_latitude,dropoff_longitude,fare_amount"


@pytest.fixture
def tables(tmp_path, monkeypatch, capsys):
    """One vehicle at 36 km/h. Every ten minutes there is a ride of 1.04 km east, from the same place."""
    start, end = (f"{0.13 * KM},{km * KM}" for km in (0.13, 1.17))
    rows = [f"2024-01-01 {8 + n // 6:02}:{n % 6}0:01,{start},{end},10" for n in range(18)]
    (tmp_path / "trips.csv").write_text("\n".join([HEADER, *rows]))
    (tmp_path / "town.toml").write_text("[fleet]\nvehicles = 1\n[travel]\nspeed_kmh = 36\ndetour = 1\n")
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")

    def run(name, arguments):
        files = ["--trace", str(tmp_path / "trips.csv"), "--config", str(tmp_path / "town.toml")]
        monkeypatch.setattr(sys, "argv", [name, *files, *arguments.split()])
        importlib.import_module(name).main()
        blocks = [block for block in capsys.readouterr().out.split("\n\n") if block.startswith("|")]
        cells = [[line[2:-2].split(" | ") for line in block.splitlines()[2:]] for block in blocks]
        return [{row[0]: row[1:] for row in table} for table in cells]

    return run


def test_cheng(tables):
    arguments = "--hours 8-11 --headline-hours 8-9 --vehicles --waits 60 --batches --windows 300"
    policies, sweeps, idle, forecasters, headline = tables("cheng_2021", arguments)
    assert policies["irg-ls"][:5] == ["180", "+0.0%", "1", "100.0%", "100.0%"]
    assert sweeps["service.max_wait_s 60"][0] == "10"  # after the first ride, the pickup is 104 s away
    assert idle["1"][1] == f"{(600 - 104 + 16 * (600 - 208)) / 17:.0f}"
    assert list(forecasters) == ["window_s 300", "adaptive", "average", "hindsight"]
    assert headline["irg-ls"][0] == "60"


def test_lei(tables):
    intervals, myopia, live, _ = tables("lei_2022", "--hours 8-11 --live-hours 8-11 --vehicles 1")
    assert intervals["09:00"] == ["1.33", *["1.04"] * 5]  # vacant at the start, and after each of three rides
    assert myopia["09:00"] == ["1.04", "1.04", "1.00", "1.04", "1.00"]
    fulfil_s, span_s = 104 * 35 / 18, 17 * 600
    figures = 1.04 * 17 / 18, span_s / 18 / fulfil_s, 18 / span_s * 3600
    assert live["transport-plan"][:3] == [f"{each:.2f}" for each in figures]

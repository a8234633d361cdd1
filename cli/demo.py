"""`flagfall demo`."""

from pathlib import Path

from .options import Config, Json, Seed, Set, Vehicles, settings_from
from .output import print_json, print_table, progress_bar


def demo(
    *,
    vehicles: Vehicles = None,
    seed: Seed = None,
    out: Path = Path("flagfall-demo"),
    config: Config = None,
    assignments: Set = None,
    as_json: Json = False,
) -> None:
    """Run a day in a generated city through several policies.

    Parameters
    ----------
    out
        A folder for report.html.
    """
    with progress_bar() as stage:
        stage("Loading", None)
        from ..replay.demo import run_demo
        from ..replay.headlines import headlines, title

        summaries = run_demo(settings_from(config, assignments, vehicles=vehicles, seed=seed), out, stage)
    if as_json:
        print_json(summaries)
        return
    print(f"A generated day: {summaries[0]['requests']:,} requests, {summaries[0]['vehicles']:,} vehicles\n")
    columns = list(headlines(summaries[0]))[1:]
    print_table(["Policy", *columns], [[title(s), *(headlines(s)[c] for c in columns)] for s in summaries])
    print(f"\nReport: {out / 'report.html'}")

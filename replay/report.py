"""report.html: one file that opens offline."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

import msgspec
import polars as pl

from ..core import Settings
from .headlines import headlines, title

_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>Flagfall report</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; max-width: 64rem; margin: 2rem auto; padding: 0 1rem; color: #1c2430 }}
div {{ overflow-x: auto }} table {{ border-collapse: collapse; width: 100% }} meter {{ width: 8rem }}
th, td {{ padding: .4rem .7rem; border-bottom: 1px solid #d8dde4; text-align: right; white-space: nowrap }}
th:first-child {{ text-align: left }}
</style>
<h1>Flagfall report</h1>
<h2>Figures</h2>{figures}
<h2>How requests ended</h2>{outcomes}
{comparison}
<h2>Settings</h2><pre>{command}</pre><details><summary>Show all</summary><pre>{settings}</pre></details>
</html>
"""


def write_report(
    path: Path,
    summaries: Sequence[Mapping[str, Any]],
    settings: Settings,
    *,
    comparison: pl.DataFrame | None = None,
    command: str | None = None,
) -> None:
    """`comparison` has a row for each label, fleet size and figure. `command` is the one that repeats the runs."""
    ends = {title(s): {"served": s["served"], **s["unserved"]} for s in summaries}
    outcomes = list(dict.fromkeys(outcome for counts in ends.values() for outcome in counts))
    page = _PAGE.format(
        figures=_table(headlines(summaries[0]), {title(s): map(escape, headlines(s).values()) for s in summaries}),
        outcomes=_table(outcomes, {name: _bars(counts, outcomes) for name, counts in ends.items()}),
        comparison="" if comparison is None else f"<pre>{escape(comparison.write_csv())}</pre>",
        command=escape(command or ""),
        settings=escape(msgspec.json.format(msgspec.json.encode(settings.shareable())).decode()),
    )
    path.write_text(page, encoding="utf-8")


def _bars(counts: Mapping[str, int], outcomes: Iterable[str]) -> list[str]:
    total = sum(counts.values())
    return [f'{counts.get(each, 0):,} <meter max="{total}" value="{counts.get(each, 0)}"></meter>' for each in outcomes]


def _table(columns: Iterable[str], rows: Mapping[str, Iterable[str]]) -> str:
    """Cells are HTML; headings are text."""
    head = "".join(f"<th>{escape(column)}</th>" for column in ("Policy", *columns))
    body = "".join(
        f"<tr><th>{escape(name)}</th>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>"
        for name, cells in rows.items()
    )
    return f"<div><table><tr>{head}</tr>{body}</table></div>"

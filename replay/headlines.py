"""The figures that people are shown, in the terminal and in reports alike."""

from collections.abc import Mapping
from typing import Any

_FIGURES = {
    "requests": ("Requests", "{:,}"),
    "served_share": ("Served", "{:.1%}"),
    "revenue": ("Revenue", "{:,.0f}"),
    "mean_wait_s": ("Mean wait", "{:.0f} s"),
    "p95_wait_s": ("95% wait", "{:.0f} s"),
    "empty_share": ("Empty driving", "{:.1%}"),
    "income_rate_cv": ("Income spread", "{:.3f}"),
    "area_gini": ("Area Gini", "{:.3f}"),
}


def title(summary: Mapping[str, Any]) -> str:
    rebalancer = summary["rebalancer"]
    name = str(summary["policy"]) + ("" if rebalancer == "none" else f" + {rebalancer}")
    return f"{name} (hindsight)" if summary.get("hindsight") else name


def headlines(summary: Mapping[str, Any]) -> dict[str, str]:
    return {
        label: "-" if summary[key] is None else form.format(summary[key]) for key, (label, form) in _FIGURES.items()
    }

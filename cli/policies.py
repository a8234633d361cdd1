"""`flagfall policies`."""

from .options import Json
from .output import print_json, print_table


def policies(*, as_json: Json = False) -> None:
    """List the policies and rebalancers, installed plug-ins included."""
    from ..policies.registry import catalogue

    entries = catalogue()
    if as_json:
        print_json(entries)
    else:
        rows = [[entry["name"], entry["kind"], entry["summary"]] for entry in entries]
        print_table(["Name", "Kind", "What it does"], rows, figures=False)

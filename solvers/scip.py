"""Making a SCIP model and reading how its solve ended."""

import math
import threading
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ..core.compiled import Floats

Status = Literal["optimal", "gap-limit", "time-limit", "infeasible", "stopped"]
_STATUSES: dict[str, Status] = {
    "optimal": "optimal",
    "gaplimit": "gap-limit",
    "timelimit": "time-limit",
    "infeasible": "infeasible",
}


@dataclass(frozen=True)
class Outcome:
    """`objective` is the best solution's, None if there is none. `bound` is None until SCIP has a finite one."""

    status: Status
    objective: float | None
    bound: float | None


def new_model(time_limit_s: float = math.inf, gap: float = 0.0) -> Any:
    """A silent `pyscipopt.Model` that stops after `time_limit_s` or within the relative `gap` of its bound."""
    from pyscipopt import Model

    model = Model()
    model.hideOutput()
    model.setParam("limits/time", min(max(time_limit_s, 0.0), model.infinity()))
    model.setParam("limits/gap", gap)
    return model


def solve(model: Any) -> Outcome:
    """Optimise `model`, and let other threads run meanwhile.

    SCIP takes Ctrl-C from the whole process while it solves. Only the main thread lets it, and raises it again.
    """
    model.setParam("misc/catchctrlc", threading.current_thread() is threading.main_thread())
    model.optimizeNogil()
    status = model.getStatus()
    if status == "userinterrupt":
        raise KeyboardInterrupt
    bound = model.getDualbound()
    return Outcome(
        _STATUSES.get(status, "stopped"),
        model.getSolObjVal(model.getBestSol()) if model.getNSols() else None,
        None if model.isInfinity(abs(bound)) else bound,
    )


def best_values(model: Any, variables: Iterable[Any]) -> Floats | None:
    """The values of `variables` in the best solution, or None if there is none. Round those of integers."""
    if not model.getNSols():
        return None
    best = model.getBestSol()
    return np.array([model.getSolVal(best, variable) for variable in variables], float)

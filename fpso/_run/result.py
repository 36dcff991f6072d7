"""What a run returns."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpso._core.elementwise import frozen
from fpso._core.swarm import Swarm
from fpso._evaluate.failures import FailedEvaluation, Tally
from fpso._evaluate.objective import Objective
from fpso._evaluate.space import Point
from fpso._search.islands import join
from fpso._search.rules import Verdict
from fpso._store.json_data import plain
from fpso._store.run_state import RunState

RUNNING = Verdict("running", "the run is under way")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The best point found, and how the run went. It is immutable.

    `x` is an array, or values by name. `success` says that it is feasible and has a finite value,
    and that nothing cut the run short. `stopped_by` names the rule that ended the run. `failures`
    counts failed attempts by kind. `swarm` is in the swarm's own terms: variables are coordinates,
    and values are negated when maximising.
    """

    x: Any
    fun: float
    violation: float
    success: bool
    message: str
    stopped_by: str
    nfev: int
    nit: int
    seed: int
    failures: Mapping[str, int]
    failure_examples: tuple[FailedEvaluation, ...]
    arrivals: NDArray[np.unsignedinteger[Any]] | None
    compiled: bool
    seconds: float
    swarm: Swarm

    def __post_init__(self) -> None:
        self.__setstate__(dict(vars(self)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(
            {k: frozen(v) if isinstance(v, np.ndarray) else v for k, v in state.items()}
        )

    def as_dict(self) -> dict[str, Any]:
        """Every field but the swarm, as data for JSON, in which NaN and inf become None."""
        fields = {name: value for name, value in vars(self).items() if name != "swarm"}
        fields["failure_examples"] = [example._asdict() for example in self.failure_examples]
        data: dict[str, Any] = plain(fields)
        return data

    def __repr__(self) -> str:
        x = self.x
        if isinstance(x, np.ndarray):
            x = np.array2string(x, separator=", ", threshold=50, prefix=" " * 11, precision=10)
        rows = {"message": self.message, "success": self.success, "fun": self.fun, "x": x}
        rows |= {"violation": self.violation} if self.violation else {}
        rows |= {"nit": self.nit, "nfev": self.nfev, "seed": self.seed}
        rows |= {"failures": dict(self.failures)} if self.failures else {}
        return "\n".join(f"{name:>9}: {value}" for name, value in rows.items())


def _failures(tally: Tally) -> str:
    first = [example.message.partition("\n")[0] for example in tally.examples[:1]]
    return f" ({', the first being '.join([tally.summary, *first])})" if tally.counts else ""


def result_of(objective: Objective, state: RunState, verdict: Verdict, seconds: float) -> Result:
    swarm = join(state.search.islands)
    best, trouble = state.polished_best or swarm.best, ""
    if best.violation == math.inf:
        trouble = f"no point had a finite value{_failures(state.tally)}; "
    elif best.violation > 0:
        trouble = f"infeasible: the best point violates the constraints by {best.violation:g}"
        if best.value == math.inf:
            trouble += f", and has no finite value{_failures(state.tally)}"
        trouble += "; "
    elif not math.isfinite(best.value):
        trouble = "the objective is unbounded; "
    arrivals = None
    if state.search.settings.asynchronous and verdict is not RUNNING:
        arrivals = np.fromiter(state.search.arrivals, np.uint32)
        arrivals = arrivals.astype(np.min_scalar_type(arrivals.max(initial=0)))
    return Result(
        x=objective.space.report(best.position),
        fun=objective.sign * best.value,
        violation=best.violation,
        success=not trouble and verdict.name not in ("interrupt", "error"),
        message=trouble + verdict.message,
        stopped_by=verdict.name,
        nfev=state.evaluations,
        nit=swarm.iteration,
        seed=state.search.settings.seed,
        failures=Point(sorted(state.tally.counts.items())),
        failure_examples=state.tally.examples,
        arrivals=arrivals,
        compiled=state.compiled,
        seconds=seconds,
        swarm=swarm,
    )

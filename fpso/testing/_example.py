"""An example: a small script. The check runs the very text that a failure shows."""

import dataclasses
import textwrap

from fpso.testing._subject import Bounds

# Each brings out something else: the ids and seeds of evaluations, convergence, a stall, and
# infeasible points.
OBJECTIVES = {
    "noisy": "(x * x - 10 * np.cos(6 * x)).sum() + fpso.evaluation().seed / 2**31",
    "bowl": "((x - 1) ** 2).sum()",
    "flat": "1.0",
    "constrained": "fpso.Outcome((x * x).sum(), [2 - x[0]])",
}

# The same for a strategy with an archive.
PAIRS = {
    "noisy": f"{OBJECTIVES['noisy']}, abs(x - 1).sum()",
    "bowl": "((x - 1) ** 2).sum(), (x * x).sum()",
    "flat": "1.0, 1.0",
    "constrained": "fpso.Outcome([(x * x).sum(), -x[-1]], [2 - x[0]])",
}

_PREAMBLE = """\
import numpy as np
import executors
import fpso

def objective(x):
    return {objective}

def run(**changes):
    options = dict(
        {options}
    )
    return fpso.{call}(objective, {bounds}, **options | changes)

def bits(result):
    return result.swarm, np.array(result.fun).tolist(), result.x.tolist(), result.nfev, result.nit

"""


@dataclasses.dataclass(frozen=True)
class Case:
    """The arguments of a run. Those that are text are source code.

    `variant` is what a property changes in its second run, where that is drawn too.
    """

    seed: int
    objective: str
    bounds: Bounds
    particles: int
    iterations: int
    strategy: str = "strategy"
    schedule: str | None = None
    migration: str | None = None
    evaluations: int | None = None
    variant: str = ""
    has_front: bool = False


def script(case: Case, body: str) -> str:
    """The body, whose fields are filled in from the case, after the definitions that it uses."""
    names = "strategy", "migration", "schedule", "particles", "iterations", "evaluations", "seed"
    given = [f"{name}={value}" for name in names if (value := getattr(case, name)) is not None]
    preamble = _PREAMBLE.format(
        call="pareto" if case.has_front else "minimize",
        objective=(PAIRS if case.has_front else OBJECTIVES)[case.objective],
        options=", ".join([*given, *["objectives=2, points=8"] * case.has_front, "compiled=False"]),
        bounds=list(case.bounds),
    )
    fields = {
        "variant": case.variant,
        "member": case.strategy,
        "dimensions": len(case.bounds),
        "other_seed": case.seed ^ 1,
        "halfway": (case.iterations + 1) // 2,
        "stages": "strategy" if case.migration is None else "[strategy, migration]",
        "arguments": ", ".join(filter(None, [case.strategy, case.migration])),
    }
    return preamble + textwrap.dedent(body).strip().format(**fields)

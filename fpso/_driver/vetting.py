"""Making sure that a checkpoint was made with the user's present code."""

import copy
import math

from fpso._driver.failures import GaveUp
from fpso._driver.job import Job
from fpso._driver.polish import Measure
from fpso._driver.request import Request
from fpso._driver.state import State
from fpso._search.islands import overall_best
from fpso._store.checkpoint_format import CheckpointError
from fpso._store.identity import TRUST_ADVICE, Identity, has_same_objective, require_same_stages


def vet(
    request: Request,
    job: Job,
    state: State,
    saved: Identity,
    now: dict[str, str],
    measure: Measure,
) -> None:
    """An objective whose code or data has changed must still give the saved best value.

    That costs one evaluation, which is not counted. It lets the user fix a crash and carry on.
    """
    if request.trust_checkpoint:
        return
    name = f"the checkpoint {request.checkpoint}"
    assert request.checkpoint is not None
    require_same_stages(request.checkpoint, saved, now)
    best, objective = overall_best(state.progress.islands), job.objective
    if has_same_objective(saved, now) or best.violation == math.inf:
        return
    tally, unused = copy.deepcopy(state.tally), state.evaluations * len(job.sizes) + sum(job.sizes)
    try:
        (measured,) = measure(best.position[None], range(unused, unused + 1))
    except GaveUp:
        measured = None
    vars(state.tally).update(vars(tally))
    score = None if measured is None else objective.score(measured)
    if score is None or not all(map(_close, score, best[1:3])):
        found = "fails there" if score is None else f"gives {_shown(objective.sign, *score)}"
        raise CheckpointError(
            f"{name} belongs to a different problem: at its best point it has "
            f"{_shown(objective.sign, *best[1:3])}, but this objective {found}. {TRUST_ADVICE}"
        )


def _close(now: float, before: float) -> bool:
    """A batch objective's last bits may depend on the batch."""
    return math.isclose(now, before, rel_tol=1e-9)


def _shown(sign: float, value: float, violation: float) -> str:
    return repr(sign * value) + (f" with a violation of {violation:g}" if violation else "")

"""The state from which a run sets out: a new one, or its checkpoint's if that is the same run."""

import math
import secrets
from pathlib import Path

from executors.backend import Asynchronous, Islands, warn
from fpso._blas import one_thread
from fpso._compile.accelerator import require_compilable
from fpso._core.swarm import Best
from fpso._core.values import Mistake
from fpso._evaluate.failures import GaveUp
from fpso._evaluate.objective import Objective
from fpso._run.polish import Measure
from fpso._run.request import Request
from fpso._search.islands import overall_best
from fpso._search.settings import Settings
from fpso._search.start import planned, settled, spawned
from fpso._search.state import SearchState
from fpso._store import checkpoint
from fpso._store.checkpoint_format import CheckpointError
from fpso._store.identity import (
    TRUST_ADVICE,
    Identity,
    has_same_objective,
    require_same,
    require_same_stages,
)
from fpso._store.run_state import RunState


def first_state(request: Request) -> tuple[RunState, Identity | None]:
    """The state, and the identity in its checkpoint if it was saved."""
    path, schedule = request.checkpoint, request.schedule
    if path is not None and (saved := checkpoint.load(path)) is not None:
        identity, state = saved
        seed = {} if request.seed is None else {"seed": str(request.seed)}
        require_same(path, identity, {**request.identity, **seed}, request.code)
        _require_room(path, request, state.search)
    else:
        identity, state = None, RunState(_new_search(request))
    iterations, budget = map(request.stop.limit, ("iterations", "evaluations"))
    if budget is not None:
        budget = max(budget - (request.reserve or 0), sum(state.search.settings.sizes))
    search = settled(
        planned(state.search, iterations, budget),
        request.strategies,
        request.migration,
        schedule.next_sync if isinstance(schedule, Islands) else None,
        one_thread,
    )
    for tree, swarm in zip(search.settings.trees, search.islands, strict=True):
        if request.compiled:
            require_compilable(tree, swarm)
    return state._replace(search=search), identity


def _new_search(request: Request) -> SearchState:
    seed = secrets.randbits(32) if request.seed is None else request.seed
    settings = Settings.of(seed, request.sizes, isinstance(request.schedule, Asynchronous))
    return spawned(settings, request.strategies, request.objective.space.box, request.x0)


def _require_room(path: Path, request: Request, search: SearchState) -> None:
    for kind, count in {"iterations": search.iteration, "evaluations": search.asked}.items():
        if (limit := request.stop.limit(kind)) is not None and count > limit:
            raise CheckpointError(
                f"the checkpoint {path} has made {count:,} {kind}, which is past this call's "
                f"limit of {limit:,}; raise the limit, or choose another path"
            )


def require_same_code(
    request: Request, search: SearchState, saved: Identity, measure: Measure
) -> None:
    """Refuse a checkpoint of other stages, or of an objective that now has another best value.

    That costs one evaluation, which is not counted. It lets the user fix a crash and carry on.
    """
    path, objective, best = request.checkpoint, request.objective, overall_best(search.islands)
    assert path is not None and request.files is not None
    edited, doubtful = request.files.carry_on_from(saved.files, path)
    if request.trust_checkpoint:
        return
    require_same_stages(path, saved, request.digests, request.code)
    is_edited = bool(edited) or not has_same_objective(saved, request.digests, request.code)
    if not (is_edited or doubtful) or best.violation == math.inf:
        return
    score = _score_again(objective, search, measure, 0)
    if _agrees(score, best):
        return
    names = edited or doubtful
    change = f"{', '.join(names)} {'has' if len(names) == 1 else 'have'} changed"
    if not is_edited and score is not None and score != _score_again(objective, search, measure, 1):
        warn(
            f"{change} since the run in {path} began. The program's values vary from call to "
            "call, so the run goes on without knowing whether the problem is still the same"
        )
        return
    found = "fails there" if score is None else f"gives {_shown(objective.sign, *score)}"
    raise CheckpointError(
        f"the checkpoint {path} belongs to a different problem: {f'{change}, and ' * bool(names)}"
        f"at its best point it has {_shown(objective.sign, *best[1:3])}, but this objective "
        f"{found}. {TRUST_ADVICE}"
    )


def _score_again(
    objective: Objective, search: SearchState, measure: Measure, repeat: int
) -> tuple[float, float] | None:
    """The best point's score from an evaluation with an unused id, or None if that fails."""
    sizes = search.settings.sizes
    id = search.evaluations * len(sizes) + sum(sizes) + repeat
    try:
        (measured,) = measure(overall_best(search.islands).position[None], range(id, id + 1))
    except GaveUp as gave_up:
        if isinstance(gave_up.failure.original(), Mistake):
            raise
        return None
    return None if measured is None else objective.score(measured)


def _agrees(score: tuple[float, float] | None, best: Best) -> bool:
    if best.value == math.inf:  # it may have failed then, so only its violation is known
        return score is None or _close(score[1], best.violation)
    return score is not None and all(map(_close, score, best[1:3]))


def _close(now: float, before: float) -> bool:
    """A batch objective's last bits may depend on the batch."""
    return math.isclose(now, before, rel_tol=1e-9)


def _shown(sign: float, value: float, violation: float) -> str:
    return repr(sign * value) + (f" with a violation of {violation:g}" if violation else "")

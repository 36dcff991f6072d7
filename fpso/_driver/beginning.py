"""The state from which a run sets out: a new swarm, or the one in its checkpoint."""

import dataclasses
import math

from fpso._blas import one_thread
from fpso._core.swarm import Swarm
from fpso._driver import checkpoint
from fpso._driver.job import Job
from fpso._driver.request import Request
from fpso._driver.state import Progress, State
from fpso._search import step
from fpso._search.islands import split
from fpso._store.checkpoint_format import CheckpointError
from fpso._store.identity import require_same


def begin(request: Request) -> tuple[Job, State, checkpoint.Saved | None]:
    job, path = request.job, request.checkpoint
    saved = None if path is None else checkpoint.load(path)
    if path is None or saved is None:
        box = job.objective.space.box
        swarm = step.spawn(job.strategy, job.start_key, box, sum(job.sizes), request.x0)
        state = State(Progress(split(swarm, job.sizes)))
    else:
        seed = {"seed": str(job.seed)} if request.seed_given else {}
        require_same(path, saved.identity, request.identity | seed)
        job, state = dataclasses.replace(job, seed=saved.seed, sizes=saved.sizes), saved.state
        _require_room(request, state)
    state.progress = state.progress._replace(islands=_planned(request, job, state))
    for size, island in dict(zip(job.sizes, state.progress.islands, strict=True)).items():
        spawned = step.spawn(job.strategy, job.start_key, island.box, size)
        spawned = spawned.replace(budget=island.budget, horizon=island.horizon)
        job = dataclasses.replace(job, tree=step.settle(job.strategy, spawned, one_thread))
    return job, state, saved


def _planned(request: Request, job: Job, state: State) -> tuple[Swarm, ...]:
    """Each island gets the share of the budget that it has of the particles."""
    iterations, budget = map(request.stop.limit, ("iterations", "evaluations"))
    total = sum(job.sizes)
    budget = None if budget is None else max(budget - (request.reserve or 0), total)
    return tuple(
        step.planned(island, size, iterations, None if budget is None else budget * size // total)
        for island, size in zip(state.progress.islands, job.sizes, strict=True)
    )


def _require_room(request: Request, state: State) -> None:
    made = {
        "iterations": state.iteration,
        "evaluations": state.evaluations + len(state.progress.flying),
    }
    for kind, count in made.items():
        if count > (math.inf if (limit := request.stop.limit(kind)) is None else limit):
            raise CheckpointError(
                f"the checkpoint {request.checkpoint} has made {count:,} {kind}, which is past "
                f"this call's limit of {limit:,}; raise the limit, or choose another path"
            )

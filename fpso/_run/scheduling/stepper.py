"""Stepping one island for a while, in NumPy or in the compiled loop, wherever it happens to be."""

import math
import time
from collections.abc import Callable, Sequence

from executors.backend import Seat
from fpso._compile.accelerator import Accelerator
from fpso._core.elementwise import Array
from fpso._core.order import reaches
from fpso._core.trials import Columns, Scores
from fpso._evaluate.failures import Report, Tally
from fpso._run.scheduling.scheduler import Advance, Goal
from fpso._search.machine import ask, may_end_in_part, tell
from fpso._search.migration import migrated_alone
from fpso._search.state import SearchState
from fpso._store.log_rows import IterationRow, iteration_row

# From points and their ids to their scores.
Evaluate = Callable[[Array, Sequence[int]], Columns]


def step_island(
    search: SearchState,
    goal: Goal,
    evaluate: Evaluate,
    accelerator: Accelerator,
    report: Report,
    careful: bool = False,
) -> Advance:
    """Step a search of one island towards the goal. `careful` keeps every call in `evaluate`."""
    pause, island, settings = goal.timer(), search.first_island, search.settings
    rows: list[IterationRow] = []
    compiled, error, swarm = False, None, search.islands[0]
    has_target = not math.isnan(goal.target)

    def evaluate_next(points: Array, before: int) -> Columns:
        return evaluate(points, settings.ids(island, before, len(points)))

    try:
        while True:
            if accelerator.is_ready(swarm, goal.ahead):
                until, compiled = swarm.iteration + 1 if goal.detail else goal.until, True
                swarm, spent, nans, error = accelerator.run(
                    settings.keys[island], swarm, until, goal.target, pause, evaluate_next, careful
                )
                if nans:
                    report(Tally.of("nan", nans))
                search = search.with_island(island, swarm)
                if spent and may_end_in_part(search, island):
                    search = _iterate(search, evaluate, accelerator)
                    swarm = search.islands[0]
                elif spent:
                    search = search.with_island(island, swarm, spent)
            else:
                search = _iterate(search, evaluate, accelerator)
                swarm = search.islands[0]
            if search.spent or error is not None:
                break
            if goal.detail:
                rows.append(iteration_row(island, swarm, goal.detail))
            if swarm.iteration >= goal.until or time.perf_counter() >= pause:
                break
            if has_target and reaches(swarm.best.value, swarm.best.violation, goal.target):
                break
    except BaseException as caught:
        error = caught
    return Advance(search, rows, compiled, error)


def step_through_syncs(
    search: SearchState, goal: Goal, seat: Seat, step: Callable[[SearchState, Goal], Advance]
) -> Advance:
    """Step one of several islands, and at each sync exchange migrants with the others' workers.

    When one island stops, for whatever reason, the others stop at the next sync and do not migrate.
    """
    pause, next_sync = goal.timer(), search.settings.next_sync
    rows: list[IterationRow] = []
    compiled, error = False, None
    try:
        while True:
            sync, must_arrive = next_sync(search.iteration), seat.is_behind
            interval = goal._replace(until=min(sync, goal.until), target=math.nan)
            if must_arrive:
                interval = interval._replace(seconds=math.inf, deadline=math.inf)
            search, new_rows, was_compiled, error = step(search, interval)
            rows += new_rows
            compiled, best = compiled or was_compiled, search.islands[0].best
            if error is not None or search.iteration < sync:
                break
            is_due = sync == goal.until or reaches(best.value, best.violation, goal.target)
            if is_due or (time.perf_counter() >= pause and not must_arrive):
                break
            if (after := migrated_alone(search, seat.exchange)) is None:
                break
            search = after
    except BaseException as caught:
        error = caught
    seat.leave()
    return Advance(search, rows, compiled, error)


def _iterate(search: SearchState, evaluate: Evaluate, accelerator: Accelerator) -> SearchState:
    """One iteration in NumPy. If it is cut short, the caller still has the last whole one."""
    began = time.perf_counter()
    asked, trials = ask(search)
    if trials is None:
        return asked
    moved = time.perf_counter()
    scores = Scores(trials.ids, *evaluate(trials.positions, trials.ids))
    asking = moved - began if search.islands[0].evaluations else 0.0  # the first does not move
    accelerator.observe(asking, time.perf_counter() - moved)
    return tell(asked, scores)

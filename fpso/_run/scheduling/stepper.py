"""Stepping one island for a while, wherever it happens to be."""

import math
import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from fpso._core.elementwise import Array
from fpso._core.order import reaches
from fpso._core.trials import Columns, Scores, trimmed
from fpso._evaluate.evaluator import Evaluator
from fpso._evaluate.failures import Report, Tally
from fpso._native.objective import direct_call
from fpso._native.step import native_step
from fpso._run.scheduling.scheduler import Advance, Goal
from fpso._search.machine import ask, tell
from fpso._search.migration import migrated_alone
from fpso._search.state import SearchState
from fpso._store.log_rows import IterationRow, iteration_row

if TYPE_CHECKING:
    from executors.backend import Seat

# From points and their ids to their scores.
Evaluate = Callable[[Array, Sequence[int]], Columns]


def step_island(
    search: SearchState, goal: Goal, evaluate: Evaluate, report: Report, here: Evaluator | None
) -> Advance:
    """Step a search of one island towards the goal.

    `here` is the evaluator, if an objective that is machine code may be called without it.
    """
    pause, island, settings = goal.timer(), search.first_island, search.settings
    step, rows = native_step(settings.trees[island]), list[IterationRow]()
    error, is_stuck = None, False

    def evaluate_next(points: Array, before: int) -> tuple[Array, Array, Array]:
        values, violations, terms = evaluate(points, settings.ids(island, before, len(points)))
        return values, violations, trimmed(terms, len(values))

    try:
        while True:
            # The search itself hands out the first generation, and one that the loop cannot make.
            if is_stuck or step is None or not search.islands[0].evaluations:
                asked, trials = ask(search)
                scores = trials and Scores(trials.ids, *evaluate(trials.positions, trials.ids))
                search, is_stuck = tell(asked, scores) if scores else asked, False
            else:
                swarm, direct = search.islands[0], direct_call(here.objective) if here else None
                until = swarm.iteration + 1 if goal.detail else goal.until
                if direct and here and here.needs_every_call:
                    direct, until = None, swarm.iteration + 1
                limits = until, goal.target, pause - time.perf_counter()
                swarm, is_stuck, nans, error = step.iterate(
                    settings.keys[island], swarm, *limits, evaluate_next, direct
                )
                search = search.with_island(island, swarm)
                if nans:
                    report(Tally.of("nan", nans))
            if search.spent or error is not None:
                break
            if is_stuck:
                continue
            swarm = search.islands[0]
            if goal.detail:
                rows.append(iteration_row(island, swarm, goal.detail))
            if swarm.iteration >= goal.until or time.perf_counter() >= pause:
                break
            if reaches(swarm.best.value, swarm.best.violation, goal.target):
                break
    except BaseException as caught:
        error = caught
    return Advance(search, rows, error)


def step_through_syncs(
    search: SearchState, goal: Goal, seat: "Seat", step: Callable[[SearchState, Goal], Advance]
) -> Advance:
    """Step one of several islands, and at each sync exchange migrants with the others' workers.

    When one island stops, for whatever reason, the others stop at the next sync and do not migrate.
    """
    pause, next_sync = goal.timer(), search.settings.next_sync
    rows: list[IterationRow] = []
    error = None
    try:
        while True:
            sync, must_arrive = next_sync(search.iteration), seat.is_behind
            interval = goal._replace(until=min(sync, goal.until), target=math.nan)
            if must_arrive:
                interval = interval._replace(seconds=math.inf, deadline=math.inf)
            search, new_rows, error = step(search, interval)
            rows += new_rows
            best = search.islands[0].best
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
    return Advance(search, rows, error)

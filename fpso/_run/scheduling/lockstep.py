"""Stepping all islands in this process, an iteration at a time, and evaluating only new points."""

import time

import numpy as np

from fpso._core.order import reaches
from fpso._core.trials import Scores, Trials, columns_of, rows_of
from fpso._run.scheduling.accounts import Accounts
from fpso._run.scheduling.scheduler import Advance, Goal, Phase
from fpso._run.scheduling.stepper import Evaluate
from fpso._search.machine import ask
from fpso._search.state import SearchState
from fpso._store.log_rows import IterationRow, iteration_row


def phase_of(search: SearchState) -> Phase:
    """Where a search is that has no trial in flight."""
    reached = search.reached
    front = max(0, *reached)
    level = all(at >= front or island in search.spent for island, at in enumerate(reached))
    is_alone = len(reached) == 1
    return Phase(level, is_alone or (level and search.settings.next_sync(front - 1) == front))


def step_together(
    search: SearchState, goal: Goal, evaluate: Evaluate, accounts: Accounts
) -> Advance:
    """Step a search towards the goal, or to its next sync."""
    pause, is_alone = goal.timer(), len(search.islands) == 1
    rows: list[IterationRow] = []
    try:
        while True:
            asked, batches = _next_round(search, accounts)
            search = _told(asked, batches, evaluate, accounts) if batches else asked
            for i in [trials.island for trials in batches] if goal.detail else ():
                rows.append(iteration_row(i, search.swarm(i), goal.detail, search.free(i)))
            if search.is_spent or accounts.verdict(search) or time.perf_counter() >= pause:
                break
            best, is_united = search.islands[0].best, phase_of(search).united
            is_due = reaches(best.value, best.violation, goal.target) if is_alone else is_united
            if is_due or search.iteration >= goal.until:
                break
    except BaseException as error:
        return Advance(search, rows, error=error)
    return Advance(search, rows)


def _next_round(search: SearchState, accounts: Accounts) -> tuple[SearchState, list[Trials]]:
    """The next generation of each of the islands that are furthest behind."""
    batches: list[Trials] = []
    reached = search.reached
    while True:
        asked, trials = ask(search, accounts.cost)
        if trials is None:
            return asked, batches
        if batches and reached[trials.island] > reached[batches[0].island]:
            return search, batches
        search, batches = asked, [*batches, trials]


def _told(
    search: SearchState, batches: list[Trials], evaluate: Evaluate, accounts: Accounts
) -> SearchState:
    points = np.concatenate([trials.positions for trials in batches])
    ids, keys = [id for trials in batches for id in trials.ids], accounts.keys(points)
    new = accounts.new_rows(keys)
    found = rows_of(*evaluate(points[new], [ids[row] for row in new])) if new else []
    evaluated = dict(zip(new, found, strict=True))
    twins = {keys[row]: score for row, score in evaluated.items()}
    scores = [
        evaluated.get(i) or accounts.cache.get(key) or twins[key] for i, key in enumerate(keys)
    ]
    end = 0
    for trials in batches:
        first, end = end, end + len(trials.ids)
        own = Scores(trials.ids, *columns_of(scores[first:end]))
        rows = [row - first for row in new if first <= row < end]
        search = accounts.told(search, trials.island, own, keys[first:end], rows)
    return search

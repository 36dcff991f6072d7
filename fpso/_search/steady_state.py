"""The asynchronous search: one particle moves at a time, on all that is known by then.

An iteration is one move for each particle. What happens once an iteration happens before them.
"""

import bisect

import numpy as np
from pyrsistent import pvector

from fpso._core.keys import fold
from fpso._core.swarm import Best
from fpso._core.trials import Scores, Trials, columns_of, rows_of, trimmed, values_in
from fpso._search import step
from fpso._search.state import Pending, Queue, SearchState, not_pending
from fpso.stages._front import scored_table, with_imports


def first_queue(size: int) -> Queue:
    return Queue(pvector(range(size)), size)


def ask(state: SearchState) -> tuple[SearchState, Trials | None]:
    """A trial for the particle that has waited longest."""
    if state.queue.is_empty or state.is_spent:
        return state, None
    if not state.queue.left:
        begun = _next_iteration(state)
        if begun.queue.is_empty:  # it would shrink to particles that are all pending, so it waits
            return state, None
        state = begun
    settings, swarm, (rows, left, head) = state.settings, state.islands[0], state.queue
    row = rows[head]
    swarm, point = step.ask_one(settings.trees[0], settings.keys[0], swarm, row, left)
    trials = Trials((swarm.evaluations + len(state.pending),), 0, (row,), point)
    pending = state.pending.append(Pending(trials))
    return state.with_trials(0, swarm, pending, Queue(rows, left - 1, head + 1)), trials


def _next_iteration(state: SearchState) -> SearchState:
    before, rows = state.islands[0], state.queue.waiting
    key = fold(state.settings.keys[0], before.iteration + 1)
    swarm = step.prepare(state.settings.trees[0], key, before)
    if (size := len(swarm)) != len(before):
        known = {*rows, *(pending.trials.rows[0] for pending in state.pending)}
        new = (row for row in range(size) if row not in known)
        rows = pvector([*(row for row in rows if row < size), *new])
    return state.with_trials(0, swarm, state.pending, Queue(rows, size))


def tell(state: SearchState, scores: Scores) -> SearchState:
    """The swarm learns each score at once, and that particle joins the end of the queue."""
    for id, score in zip(scores.ids, rows_of(*scores[1:]), strict=True):
        pending, swarm, queue = state.pending, state.islands[0], state.queue
        place = bisect.bisect_left(pending, id, key=_id_of)
        if place == len(pending) or _id_of(pending[place]) != id:
            raise not_pending(id)
        _, _, (row,), positions = pending[place].trials
        is_there = row < len(fresh := swarm.fresh)
        # A stage may have removed or renewed the particle since it was sent to that position.
        if not is_there or (fresh[row] and not np.array_equal(swarm.position[row], positions[0])):
            found = Best(positions[0], score[0], score[1], swarm.iteration)  # it may be the best
            best = found if found.beats(swarm.best) else swarm.best
            swarm = swarm.replace(best=best, evaluations=swarm.evaluations + 1)
            if (m := swarm.objectives) > 1:
                value, violation, terms = columns_of([score])
                values = values_in(value, trimmed(terms, 1), m)
                swarm = with_imports(swarm, scored_table(value, violation, values, positions)[1])
        else:
            tree, steps = state.settings.trees[0], state.settings.keys[0]
            swarm = step.tell_one(tree, steps, swarm, row, id, positions, score)
        if is_there:
            queue = Queue(queue.rows.append(row), queue.left, queue.head)
        state = state.with_trials(0, swarm, pending.delete(place), queue)
    return state


def _id_of(pending: Pending) -> int:
    return pending.trials.ids[0]

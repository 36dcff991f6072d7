"""The synchronous scheduler: the search is stepped here, and at most its trials go to workers."""

import functools
import time
from typing import TYPE_CHECKING

from executors import Sequential
from executors.backend import Chunked, ChunkLoop, warn
from fpso._evaluate.failures import Attempts
from fpso._run.scheduling.scheduler import Advance, Goal, Phase
from fpso._run.scheduling.stepper import Evaluate, step_island
from fpso._run.workers.pool import Pool, evaluate_in_chunks
from fpso._search.state import SearchState
from fpso._store.log_rows import TaskRow

if TYPE_CHECKING:
    from fpso._run.scheduling.accounts import Accounts

_ROUNDS_BEFORE_ADVICE = 50


class SynchronousScheduler:
    """The scheduler for `par_list`, `chunked` and no schedule; and for islands with `accounts`."""

    def __init__(
        self, pool: Pool, schedule: Chunked, search: SearchState, accounts: "Accounts | None"
    ) -> None:
        self._pool, here = pool, isinstance(pool.executor, Sequential)
        self._accounts, self._may_advise = accounts, not here and accounts is None
        # With nothing to cut up, the objective is called in this process, on the whole swarm.
        self._loop: ChunkLoop | None = None
        earlier = Attempts(records=dict(pool.ledger.unlearnt))
        self._evaluator = pool.worker.evaluator(pool.ledger.receive, earlier)
        self._evaluate: Evaluate = self._evaluator
        if schedule != Chunked() or not here:
            # A batch call may have a large fixed cost, so each worker gets just one.
            one_each = schedule == Chunked() and pool.worker.objective.batch
            self._loop = pool.chunk_loop(schedule, one_each)
            self._evaluate = functools.partial(evaluate_in_chunks, self._loop)

    def phase(self, search: SearchState) -> Phase:
        if len(search.islands) > 1:
            from fpso._run.scheduling.lockstep import phase_of

            return phase_of(search)
        return Phase(level=search.islands[0].evaluations > 0, united=True)

    def advance(self, search: SearchState, goal: Goal) -> Advance:
        began, pool, evaluate = time.time(), self._pool, self._evaluate
        if self._accounts is None:
            is_direct = self._loop is None and pool.worker.policy.timeout is None
            here = self._evaluator if is_direct else None
            advance = step_island(search, goal, evaluate, pool.ledger.receive, here)
        else:
            from fpso._run.scheduling.lockstep import step_together

            advance = step_together(search, goal, evaluate, self._accounts)
        if self._loop is None:
            if pool.log_task and (made := advance.search.paid - search.paid):
                pool.log_task(TaskRow(0, began, time.time(), None, made, "ok"))
        elif self._may_advise and advance.error is None:
            try:
                self._weigh_shipping(self._loop)
            except Warning as error:  # the user has made warnings errors; the work is still kept
                return advance._replace(error=error)
        return advance

    def drain(self, search: SearchState) -> None:
        """No task is in flight between two iterations."""

    def _weigh_shipping(self, loop: ChunkLoop) -> None:
        shipping = loop.waited - loop.longest
        if loop.rounds >= _ROUNDS_BEFORE_ADVICE and shipping > loop.busy:
            self._may_advise, milliseconds = False, 1e3 / loop.rounds
            warn(
                f"shipping tasks costs more than evaluating them ({shipping * milliseconds:.2g} ms "
                f"against {loop.busy * milliseconds:.2g} ms an iteration); islands or the "
                "sequential executor would be faster"
            )

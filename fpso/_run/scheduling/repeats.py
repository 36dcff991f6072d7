"""Answering the repeats of an asynchronous search without a worker."""

from executors.backend import Session, TaskResult
from fpso._core.trials import Score, Scores, columns_of, rows_of
from fpso._run.scheduling.accounts import Accounts
from fpso._run.workers.tasks import PointsTask, Reply
from fpso._search.state import SearchState


class RepeatsSession:
    """A session for tasks of one point, whose tag is their ids. Each result must be `told`.

    A point that is in the cache is answered at once, and one that is in flight when that is told.
    """

    def __init__(self, inner: Session, accounts: Accounts) -> None:
        self._inner, self._accounts = inner, accounts
        self._new: dict[int, bytes] = {}
        self._twins: dict[bytes, list[object]] = {}
        self._answered: list[TaskResult] = []
        self._running = self.waiting = 0

    @property
    def workers(self) -> int:
        return self._inner.workers

    def submit(self, tag: object, payload: PointsTask, worker: int | None = None) -> None:
        (key,) = self._accounts.keys(payload.points)
        if (score := self._accounts.cache.get(key)) is not None:
            self._answer(tag, score)
        elif key in self._twins:
            self._twins[key].append(tag)
            self.waiting += 1
        else:
            if self._accounts.merges_twins:
                self._twins[key] = []
            self._new[payload.ids[0]], self._running = key, self._running + 1
            self._inner.submit(tag, payload, worker)

    def _answer(self, tag: object, score: Score) -> None:
        self._answered.append(TaskResult(tag, Reply(columns_of([score])), None, 0, 0.0, 0.0))

    def wait(self, seconds: float) -> list[TaskResult]:
        results = self._inner.wait(0.0 if self._answered else seconds) if self._running else []
        self._running -= len(results)
        answered, self._answered = self._answered, []
        return results + answered

    def told(self, search: SearchState, scores: Scores) -> SearchState:
        """The search after learning a result of this session."""
        if (key := self._new.pop(scores.ids[0], None)) is None:
            return self._accounts.told(search, 0, scores, (), ())
        for tag in self._twins.pop(key, ()):
            self._answer(tag, *rows_of(*scores[1:]))
            self.waiting -= 1
        return self._accounts.told(search, 0, scores, (key,), (0,))

    def close(self) -> None:
        self._inner.close()

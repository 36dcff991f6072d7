"""Calling the objective on some points, in this process, under the failure policy."""

import functools
import math
import sys
from array import array
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from executors.backend import Failure, Watch, spread
from fpso._core.elementwise import Array
from fpso._core.keys import Key
from fpso._core.values import Mistake, guiding
from fpso._evaluate.calls import OBJECTIVE, wrong_call
from fpso._evaluate.constraints import Terms, is_from_a_constraint
from fpso._evaluate.context import current, raise_if_signalled
from fpso._evaluate.failures import (
    Attempts,
    FailedEvaluation,
    GaveUp,
    Policy,
    Report,
    Tally,
    batch_label,
)
from fpso._evaluate.objective import Objective
from fpso._evaluate.program import ProgramTimeout

T = TypeVar("T")
_Columns = tuple[Array, Array]

_LARGE = 2**14
_WORST = math.inf, math.inf
_FAILURES = (Exception, SystemExit)  # wrappers of simulators do call sys.exit


class Evaluator:
    """The function from points and their ids to their scores. Failed attempts go to `report`."""

    def __init__(
        self,
        objective: Objective,
        policy: Policy,
        key: Key,
        report: Report,
        earlier: Attempts | None = None,
        watch: Watch | None = None,
        threads: int = 1,
    ) -> None:
        self._objective, self._policy, self._report = objective, policy, report
        self._context, self._earlier, self._watch = (key, policy.timeout), earlier, watch
        self._threads = 1 if earlier and earlier.careful else threads
        self._bare = watch is None and threads == 1 and not earlier
        self._spare: Array | None = None
        self._holders = 0

    def __call__(self, points: Array, ids: Sequence[int]) -> _Columns:
        """The points' values and violations, in new arrays. The points are left as they are."""
        outer = current.call
        try:
            values, violations = self._scores(points, ids)
        finally:
            current.call = outer
        raise_if_signalled()
        # argmax finds any NaN, and is the quickest way to.
        if math.isnan(values.item(values.argmax()) + violations.item(violations.argmax())):
            self._report(Tally.of("nan", int((np.isnan(values) | np.isnan(violations)).sum())))
            values = guiding(values, violations)
        return values, violations

    def terms(self, points: Array, ids: Sequence[int]) -> list[tuple[float, Terms] | None]:
        """Each point's value and constraints, or None if it failed and is skipped."""

        def one(thread: int, i: int) -> tuple[float, Terms] | None:
            call = functools.partial(self._objective.terms, points[i])
            return self._attempts(call, points[i], ids[i : i + 1], thread)[0]

        outer = current.call
        try:
            measured = spread(one, range(len(points)), self._threads)
        finally:
            current.call = outer
        raise_if_signalled()
        return measured

    def _scores(self, points: Array, ids: Sequence[int]) -> _Columns:
        if not self._objective.batch:
            bare = self._bare and self._objective.plain
            return (
                self._bare_loop(points, ids) if bare else self._singly(points, ids, self._threads)
            )
        if self._bare:  # the usual case, with nothing round the call; it hands over on a failure
            current.call = (*self._context, ids, None)
            try:
                large = points.size >= _LARGE and self._objective.space.plain
                return self._objective.scores(points, self._copy_of(points) if large else None)
            except _FAILURES as caught:
                error = caught
            return self._batch(points, ids, 0, error)
        if self._threads == 1:
            return self._batch(points, ids, 0)
        size = -(-len(points) // self._threads)
        parts = [slice(first, first + size) for first in range(0, len(points), size)]
        scores = spread(lambda t, part: self._batch(points[part], ids[part], t), parts, len(parts))
        values, violations = map(np.concatenate, zip(*scores, strict=True))
        return values, violations

    def _copy_of(self, points: Array) -> Array:
        """In the last copy's memory, unless the objective kept that: new pages are slow."""
        if (
            self._spare is None
            or sys.getrefcount(self._spare) > self._holders
            or self._spare.shape != points.shape
            or not self._spare.flags.writeable
        ):
            self._spare = np.empty(points.shape)
            self._holders = sys.getrefcount(self._spare)
        self._spare[...] = points
        return self._spare

    def _batch(
        self, points: Array, ids: Sequence[int], thread: int, error: BaseException | None = None
    ) -> _Columns:
        """A batch that keeps failing is taken apart, so that only its bad rows are skipped."""
        if len(points) == 1:
            return _arrays([self._point(points[0], ids[0], thread, error)])
        call = functools.partial(self._objective.scores, points)
        if (scores := self._attempts(call, points, ids, thread, error)[0]) is not None:
            return scores
        return _arrays([self._point(points[i], ids[i], thread) for i in range(len(points))])

    def _singly(self, points: Array, ids: Sequence[int], threads: int) -> _Columns:
        rows = range(len(points))
        return _arrays(spread(lambda t, i: self._point(points[i], ids[i], t), rows, threads))

    def _bare_loop(self, points: Array, ids: Sequence[int]) -> _Columns:
        """The usual case, with nothing in the loop but the call. It hands over on a failure."""
        objective, violations = self._objective, np.zeros(len(points))
        fun, odd = objective.call if objective.args else objective.fun, {}
        values = array("d")
        rows, keep = iter(points.copy()), values.append
        while len(values) < len(points):
            current.call = (*self._context, ids, values)
            try:
                for x in rows:
                    if not isinstance(value := fun(x), float):
                        odd[len(values)] = objective.score(objective.read(value, x))
                        value = 0.0
                    keep(value)
                break
            except _FAILURES as caught:
                error = caught
            odd[len(values)] = self._point(points[len(values)], ids[len(values)], 0, error)
            values.append(0.0)
        scored = np.frombuffer(values)
        if objective.sign < 0:
            scored = objective.sign * scored  # unlike negation, this leaves a NaN's bits alone
        for i, score in odd.items():
            scored[i], violations[i] = score
        return scored, violations

    def _point(
        self, x: Array, id: int, thread: int, error: BaseException | None = None
    ) -> tuple[float, float]:
        if self._earlier and id in self._earlier.finished:
            return self._earlier.finished.pop(id)
        call = functools.partial(self._objective.terms, x)
        deaths = self._earlier.failed[id] if self._earlier else 0
        read, raised, by_constraint = self._attempts(call, x, (id,), thread, error)
        if read is not None:
            score = self._objective.score(read)
        elif by_constraint or deaths > self._policy.retries + 1:
            score = _WORST  # the constraints fail here too
        else:
            score = self._failed_score(x, id, thread)
        if self._watch is not None:
            self._watch.keep(id, *score, raised)
        return score

    def _failed_score(self, x: Array, id: int, thread: int) -> tuple[float, float]:
        """The score of a skipped point. Its constraints get one attempt, which is not counted."""
        if not self._objective.constraints:
            return _WORST
        current.call = (*self._context, (id,), None if self._objective.batch else ())
        try:
            return self._watched(functools.partial(self._objective.failed_score, x), id, thread)
        except Mistake as mistake:
            self._fail(mistake, x, id, last=True)
        except _FAILURES:
            raise_if_signalled()
        return _WORST

    def _attempts(
        self,
        call: Callable[[], T],
        x: Array,
        ids: Sequence[int],
        thread: int,
        error: BaseException | None = None,
    ) -> tuple[T | None, int, bool]:
        """What the call returned, or None if it is skipped; how often it raised here; and whether
        the last error came from a constraint.

        `error` is the outcome of a first attempt that has been made already.
        """
        label = ids[0] if x.ndim == 1 else batch_label(ids[0])
        failed = self._earlier.failed.pop(label, 0) if self._earlier else 0
        left, raised, by_constraint = self._policy.retries + 1 - failed, 0, False
        while raised < left:
            if error is None:
                current.call = (*self._context, ids, None if self._objective.batch else ())
                try:
                    return self._watched(call, label, thread), raised, by_constraint
                except _FAILURES as caught:
                    error = caught
            raised, by_constraint = raised + 1, is_from_a_constraint(error)
            self._fail(error, x, ids[0], last=raised == left)
            error = None
        return None, raised, by_constraint

    def _watched(self, call: Callable[[], T], label: int, thread: int) -> T:
        if self._watch is None:
            return call()
        self._watch.begin(thread, label)
        try:
            return call()
        finally:
            self._watch.end(thread)

    def _fail(self, error: BaseException, x: Array, id: int, last: bool) -> None:
        raise_if_signalled()
        if not is_from_a_constraint(error):
            fun, args = self._objective.fun, self._objective.args
            error = wrong_call(error, OBJECTIVE, fun, len(args)) or error
        failure = Failure.of(error)
        kind = "timeout" if isinstance(error, ProgramTimeout) else "exception"
        point = self._objective.space.report(x)
        example = FailedEvaluation(kind, id, point, failure.message, failure.traceback)
        fatal = isinstance(error, Mistake) or (last and not self._policy.skip)
        if fatal or not last or x.ndim == 1:  # else its rows are about to be counted one by one
            self._report(Tally.of_example(example))
        if fatal:
            raise GaveUp(example, failure)


def _arrays(scores: Sequence[tuple[float, float]]) -> _Columns:
    values, violations = (
        np.array(column, dtype=np.float64) for column in zip(*scores, strict=True)
    )
    return values, violations

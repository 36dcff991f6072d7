"""The loop of the `asynchronous` schedule: results arrive singly, in a repeatable order."""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from executors._schedules import Asynchronous, decode_arrival, encode_arrival
from executors._session import POLL_SECONDS, Session, TaskResult

Task = tuple[Any, Any]


class StreamLoop:
    """The loop that keeps some tasks in flight. A task is a (tag, payload), and tags are unique.

    `in_flight` has their tags, oldest first. `arrived` counts the results so far, and `arrival` is
    the latest one's code, for `asynchronous(replay=)`. `idle` is the number of tasks in flight that
    need no worker, and so leave room for others.

    `expected` has the codes of the next arrivals, if an interrupted run got further than the caller
    has. They are followed for as long as they fit.
    """

    replayed: bool
    """Whether this is a replay that has reached its end."""

    def __init__(
        self,
        session: Session,
        schedule: Asynchronous,
        arrived: int = 0,
        expected: Iterable[int] = (),
    ) -> None:
        self._session, self._most, replay = session, schedule.in_flight, schedule.replay
        self._finished: dict[Any, TaskResult] = {}
        self.in_flight: list[Any] = []
        self.arrived, self.arrival, self.idle = arrived, 0, 0
        self._is_replay = replay is not None
        codes = [*expected] if replay is None else replay[arrived:]
        self._recorded = map(decode_arrival, map(int, codes))
        self._follow_record()

    def _follow_record(self) -> None:
        """Look up the number in flight and the rank of the next arrival, if they are recorded."""
        self._due = next(self._recorded, None)
        self.replayed = self._is_replay and self._due is None

    @property
    def has_room(self) -> bool:
        """Whether another task may be submitted before the next result is received."""
        if self._due is not None:
            return len(self.in_flight) < self._due[0]
        most = self._most or self._session.workers
        return len(self.in_flight) - self.idle < most and not self.replayed

    def run(self, tasks: Iterable[Task]) -> Iterator[TaskResult]:
        """Each task's result, failed or not. A task is taken only when there is room for it."""
        take = functools.partial(next, iter(tasks), None)
        while not self.replayed:
            if result := self.step(take):
                yield result
            elif not self.in_flight:
                return
        if self.in_flight or take() is not None:
            raise ValueError("replay ended before the items did; give the recorded run's items")

    def step(self, take: Callable[[], Task | None]) -> TaskResult | None:
        """One turn: submit a task if there is room and `take` has one, or else `receive`."""
        if self.has_room and (task := take()) is not None:
            self.submit(*task)
            return None
        return self.receive() if self.in_flight else None

    def submit(self, tag: Any, payload: Any) -> None:
        """Submit a task, whether or not there is room."""
        self._session.submit(tag, payload)
        self.in_flight.append(tag)

    def receive(self) -> TaskResult | None:
        """The next result, or None if it does not come within a moment."""
        finished, in_flight = self._finished, self.in_flight
        due = None if self._due is None else self._due_tag(*self._due)
        if not finished or (due is not None and due not in finished):
            for each in self._session.wait(POLL_SECONDS):
                finished[each.tag] = each
        tag = next(iter(finished), None) if due is None else due
        if (result := finished.pop(tag, None)) is not None:
            rank = in_flight.index(tag)
            self.arrived, self.arrival = self.arrived + 1, encode_arrival(len(in_flight), rank)
            del in_flight[rank]
            if self._due is not None:
                self._follow_record()
        return result

    def _due_tag(self, count: int, rank: int) -> Any:
        """The task that must arrive next. None if the expected arrivals no longer fit."""
        if count == len(self.in_flight):
            return self.in_flight[rank]
        if self._is_replay:
            raise ValueError(
                f"replay does not fit this run: arrival {self.arrived} expects {count} tasks in "
                f"flight, not {len(self.in_flight)}; use the settings of the recorded run"
            )
        self._due = None
        return None

"""The loop of the `asynchronous` schedule: results arrive singly, in a repeatable order."""

import functools
from collections import deque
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

    def __init__(
        self,
        session: Session,
        schedule: Asynchronous,
        arrived: int = 0,
        expected: Iterable[int] = (),
    ) -> None:
        self._session, self._most, self._replay = session, schedule.in_flight, schedule.replay
        self._finished: dict[Any, TaskResult] = {}
        self.in_flight: list[Any] = []
        self.arrived, self.arrival, self.idle = arrived, 0, 0
        self._expected = deque(expected if self._replay is None else ())

    @property
    def replayed(self) -> bool:
        """Whether this is a replay that has reached its end."""
        return self._replay is not None and self.arrived >= len(self._replay)

    @property
    def has_room(self) -> bool:
        """Whether another task may be submitted before the next result is received."""
        if self.replayed:
            return False
        if (code := self._next_code) is None:
            return len(self.in_flight) - self.idle < (self._most or self._session.workers)
        return len(self.in_flight) < decode_arrival(code)[0]

    @property
    def _next_code(self) -> int | None:
        if self._replay is not None:
            return int(self._replay[self.arrived])
        return self._expected[0] if self._expected else None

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
        if self._expected and decode_arrival(self._expected[0])[0] != len(in_flight):
            self._expected.clear()
        due = None if (code := self._next_code) is None else in_flight[self._due(code)]
        if not finished or (due is not None and due not in finished):
            for each in self._session.wait(POLL_SECONDS):
                finished[each.tag] = each
        result = finished.pop(next(iter(finished), None) if due is None else due, None)
        if result is not None:
            rank = in_flight.index(result.tag)
            self.arrived, self.arrival = self.arrived + 1, encode_arrival(len(in_flight), rank)
            del in_flight[rank]
            if self._expected:
                self._expected.popleft()
        return result

    def _due(self, arrival: int) -> int:
        count, rank = decode_arrival(arrival)
        if count != len(self.in_flight):
            raise ValueError(
                f"replay does not fit this run: arrival {self.arrived} expects {count} tasks in "
                f"flight, not {len(self.in_flight)}; use the settings of the recorded run"
            )
        return rank

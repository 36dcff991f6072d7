"""The loop of the `islands` schedule: each part goes on alone, and all meet at each sync."""

from collections.abc import Callable, Container, Sequence
from typing import Any, Protocol, TypeVar

from executors._schedules import Islands
from executors._seats import Seat
from executors._session import POLL_SECONDS, Executor, Session, TaskResult


class Archipelago(Protocol):
    """The caller's islands, of which the loop needs to know only how far they are."""

    @property
    def reached(self) -> Sequence[int]:
        """Each island's last finished iteration, or -1 if it has an iteration 0 still to do."""

    @property
    def spent(self) -> Container[int]:
        """The islands that can go no further. Nobody waits for them."""


A = TypeVar("A", bound=Archipelago)


class IslandLoop:
    """The loop that brings all islands to one iteration, and then sets them the next goal.

    A task may stop short of its goal, and its island then gets another. `in_flight` has the
    islands whose results have not been handed over.
    """

    def __init__(self, executor: Executor, session: Session, schedule: Islands) -> None:
        self._executor, self._session, self._schedule = executor, session, schedule
        self._pinned = executor.pins and schedule.speeds is not None
        self._goal = 0
        self._seated: list[TaskResult] | None = None
        self.in_flight: set[int] = set()

    def is_level(self, islands: Archipelago) -> bool:
        """Whether no task is in flight, and no island has to catch up."""
        return not self.in_flight and not self._behind(islands, max(0, *islands.reached))

    def is_at_sync(self, islands: Archipelago) -> bool:
        """Whether the islands are level, at the end of an interval."""
        return self._is_sync(max(islands.reached)) and self.is_level(islands)

    def _is_sync(self, iteration: int) -> bool:
        return self._schedule.next_sync(iteration - 1) == iteration

    def step(
        self,
        islands: A,
        until: int,
        exchange: Callable[[A], A],
        task: Callable[[A, int, int, Seat | None], Any],
        may_seat: bool = False,
    ) -> tuple[A, list[TaskResult]]:
        """One turn: submit the tasks that are due, and `receive`. The caller applies the results.

        Level islands get a new goal, which is `until` or the next sync. If they are at a sync,
        they pass through `exchange` first. `task(islands, island, goal, seat)` makes a payload.

        If the caller says that it `may_seat` them and each has a worker, they get a `Seat` each
        and the goal `until`. They then hold the syncs among themselves, for as long as they like.
        If one's worker dies, the others wait for it. So either the session must run that task again
        in the same seat, or the caller must look for failures in `held` and close the session.
        """
        front = max(islands.reached)
        if self.is_level(islands):
            islands = exchange(islands) if self._is_sync(front) else islands
            self._goal = min(until, self._schedule.next_sync(front))
            if may_seat and front >= 0 and self._goal < until and (seats := self._seats(islands)):
                self._goal, self._seated = 0, []
                for island, seat in enumerate(seats):
                    self._submit(island, task(islands, island, until, seat), is_pinned=True)
        self._goal = max(self._goal, front)
        for island in self._behind(islands, self._goal):
            self._submit(island, task(islands, island, self._goal, None), self._pinned)
        return islands, self.receive()

    def _seats(self, islands: Archipelago) -> Sequence[Seat]:
        count = self._schedule.count
        can_all_go = 1 < count <= self._session.workers and not any(
            island in islands.spent for island in range(count)
        )
        return self._executor._seats(count) if can_all_go else ()

    def _submit(self, island: int, payload: Any, is_pinned: bool) -> None:
        self._session.submit(island, payload, island if is_pinned else None)
        self.in_flight.add(island)

    @property
    def held(self) -> Sequence[TaskResult]:
        """The results of seated islands that wait for those of the others."""
        return self._seated or ()

    def receive(self) -> list[TaskResult]:
        """The results that come within a moment. Each one's tag is its island.

        Seated islands have passed syncs together, so their results come together too.
        """
        results = self._session.wait(POLL_SECONDS) if self.in_flight else []
        if self._seated is not None:
            self._seated += results
            if len(self._seated) < len(self.in_flight):
                return []
            results, self._seated = self._seated, None
        self.in_flight.difference_update(result.tag for result in results)
        return results

    def _behind(self, islands: Archipelago, goal: int) -> list[int]:
        behind = (island for island, reached in enumerate(islands.reached) if reached < goal)
        return [i for i in behind if i not in self.in_flight and i not in islands.spent]

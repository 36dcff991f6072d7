"""Running an `asynchronous` schedule: tasks land one at a time, in an order that can be replayed.

With m tasks in flight, the landing of the r-th oldest is written as m (m - 1) / 2 + r. So one small
number says both how many to launch and which to wait for.
"""

import math
from array import array
from collections.abc import Iterable
from typing import Any

from executors._farm import POLL_SECONDS
from executors._schedules import Asynchronous
from executors._session import Done, Session


def decode(code: int) -> tuple[int, int]:
    flying = (1 + math.isqrt(1 + 8 * code)) // 2
    return flying, code - flying * (flying - 1) // 2


class Flight:
    def __init__(self, session: Session, schedule: Asynchronous, arrivals: Iterable[int] = ()):
        self._session, self._replay = session, schedule.replay
        self._most = schedule.in_flight or session.workers
        self._landed: dict[Any, Done] = {}
        self.tags: list[Any] = []
        self.arrivals = array("I", arrivals)

    @property
    def replayed(self) -> bool:
        """Whether this is a replay that has reached its end."""
        return self._replay is not None and len(self.arrivals) >= len(self._replay)

    @property
    def has_room(self) -> bool:
        if self._replay is None:
            return len(self.tags) < self._most
        return not self.replayed and len(self.tags) < decode(self._replay[len(self.arrivals)])[0]

    def launch(self, tag: Any, payload: Any) -> None:
        self._session.submit(tag, payload)
        self.tags.append(tag)

    def land(self) -> Done | None:
        """The next task to arrive, or None if it has not come yet."""
        due = None if self._replay is None else self.tags[self._due(self._replay)]
        if not self._landed or (due is not None and due not in self._landed):
            self._landed.update((done.tag, done) for done in self._session.wait(POLL_SECONDS))
        done = self._landed.pop(next(iter(self._landed), None) if due is None else due, None)
        if done is not None:
            flying, rank = len(self.tags), self.tags.index(done.tag)
            self.arrivals.append(flying * (flying - 1) // 2 + rank)
            del self.tags[rank]
        return done

    def _due(self, replay: Any) -> int:
        flying, rank = decode(replay[len(self.arrivals)])
        if flying != len(self.tags):
            raise ValueError(
                f"replay does not fit this run: arrival {len(self.arrivals)} expects {flying} "
                f"tasks in flight, not {len(self.tags)}; use the settings of the recorded run"
            )
        return rank

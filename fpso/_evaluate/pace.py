"""Which evaluations get a record: all of them, or those so slow that one costs next to nothing."""

import dataclasses
import math

# A record costs some tens of microseconds on its way to the journal and the progress meter.
_SLOW_SECONDS = 0.005
# Timing each evaluation costs a few microseconds, which is nothing beside this.
WORTH_TIMING_SECONDS = 0.001
_SECONDS_A_COORDINATE = 1e-6
# This many quick evaluations in a row make an objective count as cheap.
_PROOF = 100


@dataclasses.dataclass(eq=False, repr=False)
class Pace:
    """What one process has seen of the objective's speed. Calls that take `least` get records.

    The next `to_time` evaluations are timed one by one. `is_slow` says that a slow one was recent.
    """

    least: float = math.inf
    to_time: int = 0
    is_slow: bool = False
    # Nothing is known at first, so this many evaluations get records whatever they take.
    unproven: int = 0

    @classmethod
    def of_all(cls) -> "Pace":
        """The pace of a run in which every evaluation gets a record."""
        return cls(-math.inf, _PROOF, True)

    @classmethod
    def of_slow(cls, dimensions: int) -> "Pace":
        """The pace of a run in which only the first evaluations and the slow ones get records."""
        return cls(_SLOW_SECONDS + _SECONDS_A_COORDINATE * dimensions, _PROOF, False, _PROOF)

    def note(self, count: int, seconds: float) -> bool:
        """Learn how long a call on that many points took, and say whether they get records."""
        if self.least < 0:
            return True
        if self.least == math.inf:
            return False
        self.unproven -= count
        if seconds < count * WORTH_TIMING_SECONDS:
            self.to_time = max(self.to_time - count, 0)
            self.is_slow &= self.to_time > 0
            return self.unproven >= 0
        self.to_time, self.is_slow = _PROOF, True
        return self.unproven >= 0 or seconds >= self.least

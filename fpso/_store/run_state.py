"""The state of a run, which is what a checkpoint holds."""

from typing import NamedTuple

from pyrsistent import pvector
from pyrsistent.typing import PVector

from fpso._core.swarm import Best
from fpso._evaluate.failures import Tally
from fpso._search.state import SearchState


class RunState(NamedTuple):
    """A search, and what has happened around it.

    It is replaced whole, so a signal at any moment finds it consistent. `polished` has a row for
    each evaluation of the polish, from which that is replayed. `log_run` names the run in its log.
    """

    search: SearchState
    tally: Tally = Tally()
    polished: PVector[tuple[float, ...]] = pvector()
    stopped_by: str | None = None
    log_run: str | None = None
    # These two describe the present call, and are not saved.
    polished_best: Best | None = None
    compiled: bool = False

    @property
    def iteration(self) -> int:
        return self.search.iteration

    @property
    def evaluations(self) -> int:
        """Those of the search and of the polish."""
        return self.search.evaluations + len(self.polished)

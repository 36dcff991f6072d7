"""All that a worker needs to know about a run. It is sent once."""

import dataclasses
import functools
from collections.abc import Sequence

from fpso._core.keys import Key, fold, key
from fpso._driver.failures import Policy
from fpso._evaluate.objective import Objective
from fpso.stages import Strategy
from fpso.stages._tree import Tree


@dataclasses.dataclass(frozen=True)
class Job:
    """`sizes` are the islands' first sizes; a run without islands is one island."""

    objective: Objective
    strategy: Strategy
    policy: Policy
    seed: int
    sizes: tuple[int, ...]
    compiled: bool | None
    tree: Tree

    @property
    def start_key(self) -> Key:
        return fold(key(self.seed), 0)

    def run_key(self, island: int) -> Key:
        """Iteration t of this island uses `fold(run_key, t)`."""
        return self._run_keys[island]

    @functools.cached_property
    def _run_keys(self) -> list[Key]:
        first = fold(key(self.seed), 1)
        return [first, *(fold(fold(first, 0), island) for island in range(1, len(self.sizes)))]

    @functools.cached_property
    def seeds_key(self) -> Key:
        return fold(key(self.seed), 2)

    def ids(self, island: int, before: int, count: int) -> Sequence[int]:
        """The ids of an island's next evaluations, after it has made `before`.

        The first generation is numbered by particle. Later ids are dealt to the islands in turn.
        """
        islands = len(self.sizes)
        if islands == 1:
            return range(before, before + count)
        if before == 0:
            return range(first := sum(self.sizes[:island]), first + count)
        first = sum(self.sizes) + (before - self.sizes[island]) * islands + island
        return range(first, first + count * islands, islands)

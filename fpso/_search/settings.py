"""The settings of a search, and the keys and ids that follow from them."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from pyrsistent import PClass, field, pvector
from pyrsistent.typing import PVector

from fpso._core.keys import Key, fold, key
from fpso.stages import Migration
from fpso.stages._stage import Stage
from fpso.stages._tree import Tree

if TYPE_CHECKING:
    from fpso.stages._migration import Exchange

# Which child of the seed's key each use gets. Users rely on these numbers.
_START, _STEPS, _EVALUATIONS, _MIGRATION = range(4)


class Settings(PClass):
    """All of a search that stays the same from its first trial to its last.

    `sizes` has each island's first size; a search without islands has one. A checkpoint holds no
    code, so the last three fields are set when the search starts or resumes.
    """

    seed: int = field(mandatory=True)
    sizes: tuple[int, ...] = field(mandatory=True)
    asynchronous: bool = field(mandatory=True)
    # Iteration t of island i uses `fold(keys[i], t)`.
    keys: tuple[Key, ...] = field(mandatory=True)
    # Each island's strategy, as a settled tree.
    trees: PVector[Tree] = field(factory=pvector, initial=())
    # Only with several islands: the migration stage, and from an iteration the next sync.
    migration: Migration = field()
    next_sync: Callable[[int], int] = field()

    @classmethod
    def of(cls, seed: int, sizes: Sequence[int], asynchronous: bool = False) -> "Settings":
        steps = fold(key(seed), _STEPS)
        keys = steps, *(fold(fold(steps, 0), island) for island in range(1, len(sizes)))
        return cls(seed=seed, sizes=tuple(sizes), asynchronous=asynchronous, keys=keys)

    def for_workers(self) -> "Settings":
        """Without what only the coordinator uses, which therefore need not pickle."""
        bare = self.of(self.seed, self.sizes, self.asynchronous).set(trees=self.trees)
        if self.exchange is None:
            return bare
        return bare.set(migration=self.exchange, next_sync=self.next_sync)

    @property
    def exchange(self) -> "Exchange | None":
        """The migration, if it is one that each island can do its own part of."""
        from fpso.stages._migration import Exchange

        migration = getattr(self, "migration", None)
        while isinstance(migration, Stage):
            migration = migration.function
        return migration if isinstance(migration, Exchange) else None

    @property
    def start_key(self) -> Key:
        return fold(key(self.seed), _START)

    @property
    def evaluations_key(self) -> Key:
        return fold(key(self.seed), _EVALUATIONS)

    def migration_key(self, iteration: int) -> Key:
        return fold(fold(key(self.seed), _MIGRATION), iteration)

    def ids(self, island: int, before: int, count: int) -> range:
        """The ids of an island's next trials, after it has had `before`.

        The first generation is numbered by particle. Later ids are dealt to the islands in turn.
        """
        sizes = self.sizes
        if len(sizes) == 1:
            return range(before, before + count)
        if before == 0:
            return range(first := sum(sizes[:island]), first + count)
        first = sum(sizes) + (before - sizes[island]) * len(sizes) + island
        return range(first, first + count * len(sizes), len(sizes))

    def place_of(self, id: int) -> tuple[int, int]:
        """The island that has the trial with that id, and how many trials it has before it."""
        for island, size in enumerate(self.sizes):
            if id < size:
                return island, id
            id -= size
        turn, island = divmod(id, len(self.sizes))
        return island, self.sizes[island] + turn

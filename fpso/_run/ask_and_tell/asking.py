"""An `Optimizer`'s ask: from the search's candidates to trials that are worth an evaluation.

A candidate that has been told is answered from the register, one that breaks a separate constraint
is answered by its violation, and one that is pending is passed over.
"""

import math

from executors.backend import warn
from fpso._blas import one_thread
from fpso._core.elementwise import Array
from fpso._core.keys import fold
from fpso._core.trials import Scored
from fpso._evaluate.untried import Grid, admitted, anywhere
from fpso._run.request import Request
from fpso._search.known import informed
from fpso._search.open_generation import Generation, points_of
from fpso._search.settings import Settings
from fpso._search.start import planned, posed, settled, spawned
from fpso._search.state import SearchState
from fpso._store.log_variables import numbers_of
from fpso._store.register import Counts, Entry, Register

_MOST_FITTED_PARTICLES = 1000
_DRAWS_BEFORE_MOVING_ON = 4  # that give nothing new, while the generation waits for results
# After this many useless candidates in a row, points come from elsewhere, one for every few more.
_PATIENCE, _PATIENCE_A_POINT, _BETWEEN_STAND_INS = 3000, 20, 10
_PATIENCE_WHILE_WAITING = 100  # with nothing to learn from, the search cannot get any further
_LARGEST_SCANNED_GRID = 100_000  # in a larger space, the constraints get only so many tries:
_TRIES = 200
_STAND_IN_KEY = 2  # a child of the start key that no spawning uses


class Asker:
    """Makes and loads the search of a request. It keeps the last, which saves decoding it again.

    `budget` is the most trials to hand out. A saved search of another `recipe` is not used.
    """

    def __init__(self, request: Request, budget: int | None, recipe: str) -> None:
        self.request, self.budget, self._recipe = request, budget, recipe
        space = request.objective.space
        self.grid = None if space.continuous() else Grid(space)
        (self.own_size,) = request.sizes
        self._unstarted = self.spawned(0, self.own_size)  # so a faulty stage fails now
        self._loaded: tuple[str, SearchState] | None = None
        self._generation: Generation | None = None
        self._drawn: tuple[Generation, int, Array] | None = None

    def spawned(self, seed: int, size: int) -> SearchState:
        request, settings = self.request, Settings.of(seed, [size])
        search = spawned(settings, request.strategies, request.objective.space.box, request.x0)
        search = posed(search, **request.posed)
        budget = self.budget and max(self.budget, size)
        return settled(planned(search, None, budget), request.strategies, None, None, one_thread)

    def search(self, register: Register) -> SearchState:
        """The saved search, or one that stands in until the next ask begins it."""
        revision, recipe = register.revision() or ("", None)
        if recipe != self._recipe:
            return self._unstarted
        if self._loaded is None or self._loaded[0] != revision:
            search = posed(register.search(), **self.request.posed)
            settings = search.settings.set(trees=self._unstarted.settings.trees)
            self._loaded = revision, search._replace(settings=settings)
        return self._loaded[1]

    def _open_generation(self, register: Register) -> Generation | None:
        if (search := self.search(register)) is self._unstarted:
            return None
        if self._generation is None or self._generation.before is not search:
            self._generation = Generation.of(search)
        return self._generation

    def candidate(self, generation: Generation, number: int) -> Array:
        draw, row = divmod(number, generation.size)
        if self._drawn is None or self._drawn[0] is not generation or self._drawn[1] != draw:
            self._drawn = generation, draw, generation.candidates(draw)
        position: Array = self._drawn[2][row]
        return position

    def is_exhausted(self, counts: Counts) -> bool:
        """Whether every point that the separate constraints allow has been handed out or told."""
        return self.grid is not None and counts.scanned >= self.grid.size

    def ask(self, register: Register, count: int) -> list[Entry]:
        """New trials: fewer than `count` only if the budget or the space has run out."""
        counts = register.counts()
        allowed = count if self.budget is None else min(count, self.budget - counts.asked)
        if allowed <= 0:
            return []
        saved = self._open_generation(register)
        asking, entries = _Ask(self, register, counts, saved, count), list[Entry]()
        while len(entries) < allowed and not self.is_exhausted(counts):
            entries += filter(None, [asking.next()])
        if (generation := asking.generation) is not saved:
            self._loaded = register.save_search(generation.before, self._recipe), generation.before
            self._generation = generation
        register.set_counts(counts)
        if asking.infeasible:
            warn(
                f"no new point was found that meets the constraints, so {asking.infeasible:,} of "
                "these trials break them; check that the constraints can all hold"
            )
        return entries


class _Ask:
    """One ask under way."""

    def __init__(
        self,
        asker: Asker,
        register: Register,
        counts: Counts,
        saved: Generation | None,
        count: int,
    ) -> None:
        self._asker, self._register, self._counts = asker, register, counts
        self._objective, self.infeasible = asker.request.objective, 0
        if saved is None:
            self._begin_generation()
            saved = self._first_generation(self._fitted_size(count))
        elif not saved.before.evaluations and counts.back:
            # The first round may be a larger survey, so the second has the last word on the size.
            size = self._fitted_size(count)
            saved = saved if size == saved.size else self._first_generation(size)
        self.generation: Generation = saved

    def _fitted_size(self, count: int) -> int:
        """A size that the strategy may choose is made a whole number of rounds like this one."""
        request = self._asker.request
        own, starts = self._asker.own_size, 0 if request.x0 is None else len(request.x0)
        if request.particles_given or not callable(request.strategies[0].size):
            return own
        return max(min(max(own // count, 1) * count, max(own, _MOST_FITTED_PARTICLES)), starts)

    def _first_generation(self, size: int) -> Generation:
        search, x0 = self._asker.spawned(self._register.run().seed, size), self._asker.request.x0
        self._counts.added = self._counts.free = 0
        if history := self._register.take_history(self._objective.score):
            search = informed(search, *points_of(history), 0 if x0 is None else len(x0))
        return Generation.of(search)

    def _begin_generation(self) -> None:
        counts = self._counts
        counts.first, counts.dealt, counts.out = counts.trials, 0, 0

    def _is_due(self) -> bool:
        """Whether each particle has moved, and as many results are back as are still awaited."""
        counts, size = self._counts, self.generation.size
        results = counts.back + counts.added
        if counts.dealt < size or not results + counts.free:
            return False
        is_stuck = min(counts.idle, counts.dealt) >= _DRAWS_BEFORE_MOVING_ON * size
        return is_stuck or results >= min(size, counts.out)

    def _close(self) -> None:
        counts, size, budget = self._counts, self.generation.size, self._asker.budget
        # A few results too many serve the next generation. Many would be stale by their turn.
        carried = counts.back - size if size < counts.back < 2 * size else 0
        search = self.generation.closed(
            self._register.take_unlearnt(self._objective.score, carried)
        )
        left = None if budget is None else search.evaluations + budget - counts.asked
        search = planned(search, None, left and max(left, search.settings.sizes[0]))
        self.generation = Generation.of(search)
        counts.generation += 1
        counts.back, counts.added, counts.free = carried, 0, 0
        self._begin_generation()

    def next(self) -> Entry | None:
        """Look at one more candidate. Returns the new trial, if that leads to one."""
        if self._is_due():
            self._close()
        counts = self._counts
        draw, particle = divmod(counts.dealt, self.generation.size)
        position, violation = self._admitted(self._asker.candidate(self.generation, counts.dealt))
        counts.dealt += 1
        twin = self._register.entry_at(position)
        if twin is None and violation == 0:
            counts.idle = 0
            return self._handed_out(particle, position)
        # The later draws serve only to find new points.
        if not draw and (twin is None or twin.record):
            score = twin.record[2:4] if twin and twin.record else (math.inf, violation)
            self._register.add_unlearnt(None, Scored(particle, position, score))
            counts.free, counts.repeats = counts.free + 1, counts.repeats + (twin is not None)
        counts.idle += 1
        if counts.idle < self._patience() or counts.idle % _BETWEEN_STAND_INS:
            return None
        return self._stand_in(particle)

    def _patience(self) -> int:
        counts, grid = self._counts, self._asker.grid
        if not counts.back + counts.added + counts.free:
            return _PATIENCE_WHILE_WAITING
        return _PATIENCE if grid is None else min(_PATIENCE, _PATIENCE_A_POINT * grid.size)

    def _admitted(self, position: Array) -> tuple[Array, float]:
        if not self._objective.constraints:
            return position, 0.0
        self._counts.constraint_evaluations += 1
        return admitted(self._objective, position)

    def _stand_in(self, particle: int) -> Entry | None:
        """An untried point from anywhere, for a search that finds none. It may be infeasible."""
        counts, grid = self._counts, self._asker.grid
        is_small = grid is not None and grid.size <= _LARGEST_SCANNED_GRID
        barred: list[tuple[float, Array]] = []
        while not self._asker.is_exhausted(counts) and (is_small or len(barred) < _TRIES):
            position, violation = self._admitted(self._anywhere(counts.scanned))
            counts.scanned += 1
            if self._register.entry_at(position) is None:
                if violation == 0:
                    return self._handed_out(particle, position)
                barred.append((violation if violation > 0 else math.inf, position))
        if len(barred) < _TRIES or is_small or counts.idle < _PATIENCE:
            return None
        self.infeasible += 1
        return self._handed_out(particle, min(barred, key=lambda pair: pair[0])[1])

    def _anywhere(self, number: int) -> Array:
        if (grid := self._asker.grid) is not None:
            return grid.position(number)
        key = fold(self.generation.before.settings.start_key, _STAND_IN_KEY)
        return anywhere(fold(key, number), self._objective.space.box)

    def _handed_out(self, particle: int, position: Array) -> Entry:
        counts, numbers = self._counts, numbers_of(self._objective.space, position)
        self._register.put(entry := Entry(counts.trials, particle, numbers, position))
        counts.trials, counts.asked, counts.out = entry.id + 1, counts.asked + 1, counts.out + 1
        return entry

"""What is being checked, and the runs that suit it."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

import executors
from fpso import strategies
from fpso._api.minimize import minimize
from fpso._api.pareto import pareto
from fpso._core.box import make_box
from fpso._core.checks import whole
from fpso.stages import Migration, Strategy
from fpso.stages._stage import called
from fpso.testing._state import undone

Bounds = Sequence[tuple[float, float]]

USUAL_BOUNDS = [(-5.0, 5.0), (-1.0, 3.0), (0.0, 100.0), (-5.0, 5.0)]
USUAL_SIZES = range(4, 13)


@dataclasses.dataclass(frozen=True)
class Subject:
    """`check`'s arguments. Where one is None, examples draw it."""

    strategy: Strategy | list[Strategy]
    executor: executors.Executor
    bounds: Bounds | None
    particles: int | None
    iterations: int
    migration: Migration | None
    islands: int | None

    @property
    def members(self) -> list[Strategy]:
        return self.strategy if isinstance(self.strategy, list) else [self.strategy]

    @property
    def has_front(self) -> bool:
        """Whether it is for several objectives."""
        return any(member.archive is not None for member in self.members)

    @property
    def needs_islands(self) -> bool:
        """Whether some of it runs only on islands."""
        return isinstance(self.strategy, list) or self.migration is not None


def subject_of(
    strategy: str | Strategy | Sequence[str | Strategy],
    executor: executors.Executor,
    bounds: ArrayLike | None,
    particles: int | None,
    iterations: int,
    migration: Migration | None,
    islands: int | None,
) -> Subject:
    listed: Any = strategy if isinstance(strategy, list | tuple) else [strategy]
    members = [strategies.get(member) for member in listed]
    if not members:
        raise ValueError("strategy is an empty list; give one strategy, or one for each island")
    if islands is not None:
        islands = whole("islands", islands, 2)
    if islands is not None and islands < len(members):
        raise ValueError(
            f"strategy lists {len(members)} strategies, but islands={islands}; leave islands out"
        )
    box = None if bounds is None else make_box(bounds)
    subject = Subject(
        members if len(members) > 1 else members[0],
        executor,
        None if box is None else list(zip(box.low.tolist(), box.high.tolist(), strict=True)),
        None if particles is None else whole("particles", particles, 1),
        whole("iterations", iterations, 1),
        None if migration is None else called("migration", migration),
        islands or (len(members) if len(members) > 1 else None),
    )
    if particles is None:
        return dataclasses.replace(subject, particles=_only_size(subject))
    return subject


def _only_size(subject: Subject) -> int | None:
    """A strategy's own size, if it works with that and not with the usual ones."""

    solve: Any = functools.partial(minimize, sum)
    if subject.has_front:
        solve = functools.partial(pareto, lambda x: (x[0], -x[0]), objectives=2)

    def works(particles: int) -> bool:
        bounds = subject.bounds or USUAL_BOUNDS
        try:
            with undone(subject.strategy):
                for member in subject.members:
                    solve(bounds, strategy=member, particles=particles, iterations=1, seed=0)
        except Exception:  # the examples meet it again, and report it
            return False
        return True

    if works(USUAL_SIZES[0]) and works(USUAL_SIZES[-1]):
        return None
    own = (member.size for member in subject.members if isinstance(member.size, int))
    return next(filter(works, own), None)

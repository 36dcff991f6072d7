"""A strategy: one stage of each kind."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

from fpso._core.checks import suggestion, whole
from fpso.stages._boundary import absorb
from fpso.stages._kinds import (
    Adapt,
    Archive,
    Boundary,
    FirstVelocity,
    Learn,
    Position,
    Proposer,
    Start,
    Topology,
    Velocity,
)
from fpso.stages._stage import called, describe
from fpso.stages._start import half_difference, uniform
from fpso.stages._topology import global_best
from fpso.stages._velocity import inertia


@dataclasses.dataclass(frozen=True, repr=False, kw_only=True)
class Strategy:
    """A particle swarm algorithm, as a record of its stages.

    The stages that are left out are those of `strategies.classic()`. Printing a strategy shows the
    calls that make it.

    Arguments:
        start: where the particles start.
        first_velocity: how fast they start.
        topology: which particles inform which.
        velocity: the rule for the next velocities.
        position: a rule for the next positions, in place of adding the velocities.
        boundary: what happens to a particle that leaves the bounds.
        adapt: stages that run in order at the start of each iteration, and may change the swarm in
            any way.
        learn: a stage that sees each evaluation before the personal bests do.
        propose: a stage that may place particles itself, so that their velocities do not move them.
        archive: what to keep of the front. A strategy is for several objectives if it has one.
        size: the number of particles when the run gives none; or a function that returns it, from
            the number of variables and the evaluation budget, which may be None.

    Examples:
        >>> from fpso import stages
        >>> Strategy(topology=stages.ring()).replace(size=20).topology
        ring()
    """

    start: Start = dataclasses.field(default_factory=uniform)
    first_velocity: FirstVelocity = dataclasses.field(default_factory=half_difference)
    topology: Topology = dataclasses.field(default_factory=global_best)
    velocity: Velocity = dataclasses.field(default_factory=inertia)
    position: Position | None = None
    boundary: Boundary = dataclasses.field(default_factory=absorb)
    adapt: Sequence[Adapt] = ()
    learn: Learn | None = None
    propose: Proposer | None = None
    archive: Archive | None = None
    size: int | Callable[[int, int | None], int] = 40

    def __post_init__(self) -> None:
        for name in ("start", "first_velocity", "topology", "velocity", "boundary"):
            called(name, getattr(self, name))
        for name in ("position", "learn", "propose", "archive"):
            if getattr(self, name) is not None:
                called(name, getattr(self, name))
        adapt = self.adapt if isinstance(self.adapt, list | tuple) else [self.adapt]
        object.__setattr__(self, "adapt", tuple(called("adapt", part) for part in adapt))
        if callable(self.size):
            called("size", self.size)
        else:
            whole("size", self.size, 1)

    def replace(self, **stages: Any) -> "Strategy":
        """A new strategy with the named stages exchanged, as in `replace(topology=ring())`."""
        for name in stages.keys() - self._parts().keys():
            raise TypeError(f"a strategy has no {name!r}; {suggestion(name, self._parts())}")
        return dataclasses.replace(self, **stages)

    def _parts(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _describe(self, mark: Callable[[Any], object] | None = None) -> list[str]:
        given = ((n, p) for n, p in self._parts().items() if not isinstance(p, tuple | None) or p)
        return [f"{name}={describe(part, mark)}" for name, part in given]

    def __repr__(self) -> str:
        return "Strategy(\n" + "".join(f"    {line},\n" for line in self._describe()) + ")"

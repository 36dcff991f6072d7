"""What a stage is: a pure function, which `stage` also makes print and pickle by its settings."""

import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec

import numpy as np

from fpso._records.box import Box
from fpso._records.elementwise import Array, Indices
from fpso._records.keys import Key
from fpso._records.swarm import Swarm

Start = Callable[[Key, int, Box], Array]
FirstVelocity = Callable[[Key, Array, Box], Array]
Topology = Callable[[Key, Swarm], Indices]
Guide = Callable[[Key, Swarm, Indices], Array]
Velocity = Callable[[Key, Swarm, Indices], Array]
Boundary = Callable[[Key, Array, Array, Box], tuple[Array, Array]]
Adapt = Callable[[Key, Swarm], Swarm]

P = ParamSpec("P")


class Stage:
    """A function together with the factory and the settings that made it."""

    def __init__(self, factory: Callable[..., "Stage"], settings: dict[str, Any], made: Any):
        self.factory, self.settings = factory, settings
        self.function, self.update = made if isinstance(made, tuple) else (made, None)

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    def setting(self, name: str) -> Any:
        """The setting as given, or else its default."""
        return self.settings.get(name, inspect.signature(self.factory).parameters[name].default)

    def __reduce__(self) -> tuple[Any, ...]:
        return _remake, (self.factory, self.settings)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Stage) and describe(self, id) == describe(other, id)

    def __hash__(self) -> int:
        return hash(self.factory)

    def __repr__(self) -> str:
        return describe(self)


def _remake(factory: Callable[..., Stage], settings: Any) -> Stage:
    bound = inspect.BoundArguments(inspect.signature(factory), settings)
    return factory(*bound.args, **bound.kwargs)


def stage(factory: Callable[P, Any]) -> Callable[P, Stage]:
    """Decorate a function that makes a stage, so that the stage prints and pickles.

    The factory returns the stage's function, or a pair of that and an `update`. An update is a
    `(key, swarm) -> swarm` that runs once an iteration, before the move, and keeps the stage's
    state in `swarm.memory`.

    >>> @stage
    ... def drift(speed):
    ...     return lambda key, swarm, neighbours: swarm.velocity + speed
    >>> drift(0.5)
    drift(speed=0.5)
    """
    signature = inspect.signature(factory)

    @functools.wraps(factory)
    def make(*args: P.args, **kwargs: P.kwargs) -> Stage:
        made = factory(*args, **kwargs)
        return Stage(make, dict(signature.bind(*args, **kwargs).arguments), made)

    make.makes_stages = True  # type: ignore[attr-defined]
    return make


def called(name: str, given: Any) -> Any:
    """Check that something given as a stage is one."""
    if getattr(given, "makes_stages", False):
        raise TypeError(f"{name} is the factory {given.__name__}; call it: {given.__name__}()")
    if not callable(given):
        raise TypeError(f"{name} must be a stage or a function, not {given!r}; see fpso.stages")
    return given


def updates(part: Any) -> Iterator[Adapt]:
    """The updates of a stage and of the stages in its settings, innermost first."""
    if isinstance(part, Stage):
        yield from updates(list(part.settings.values()))
        if part.update is not None:
            yield part.update
    elif isinstance(part, list | tuple):
        for item in part:
            yield from updates(item)


def describe(part: Any, mark: Callable[[Any], object] | None = None) -> str:
    """A stage as the call that makes it. `mark` tells users' functions of one name apart."""
    if isinstance(part, Stage):
        settings = (f"{name}={describe(value, mark)}" for name, value in part.settings.items())
        return f"{part.factory.__name__}({', '.join(settings)})"
    if isinstance(part, np.ndarray | np.generic):
        return repr(part.tolist())
    if isinstance(part, list | tuple):
        return f"[{', '.join(describe(item, mark) for item in part)}]"
    if callable(part):
        name = getattr(part, "__name__", type(part).__name__)
        return str(name) if mark is None else f"{name}#{mark(part)}"
    return repr(part)

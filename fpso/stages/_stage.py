"""What a stage is: a pure function, which `stage` also makes print and pickle by its settings."""

import contextlib
import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterable, Iterator
from typing import Any, ParamSpec

import numpy as np

from fpso._core.box import Box
from fpso._core.elementwise import Array, Indices
from fpso._core.keys import Key
from fpso._core.swarm import Swarm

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


def updates(part: Any, around: tuple[int, ...] = ()) -> Iterator[Adapt]:
    """The updates of a stage and of the stages that it wraps, innermost first."""
    if id(part) not in around:
        for inner in _wrapped(part):
            yield from updates(inner, (*around, id(part)))
        if isinstance(part, Stage) and part.update is not None:
            yield part.update


def _wrapped(part: Any) -> Iterable[Any]:
    if isinstance(part, Stage):
        return part.settings.values()
    if isinstance(part, functools.partial):
        return part.func, *part.args, *part.keywords.values()
    if not inspect.isfunction(part):
        return part if isinstance(part, list | tuple) else ()
    names, cells = part.__code__.co_names, []
    for cell in part.__closure__ or ():
        with contextlib.suppress(ValueError):  # not assigned yet
            cells.append(cell.cell_contents)
    cells += part.__defaults__ or ()
    held = [*cells, *(part.__globals__.get(name) for name in names)]
    held += [getattr(x, name, None) for x in held if dataclasses.is_dataclass(x) for name in names]
    return [x for x in held if isinstance(x, Stage)] + [x for x in cells if inspect.isfunction(x)]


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

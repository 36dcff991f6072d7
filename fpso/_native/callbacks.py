"""The Python side of a call from machine code to a stage that is only Python."""

import contextlib
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fpso._compile.formats import BOX, CALLS, SWARM
from fpso._core.elementwise import Array
from fpso._core.swarm import Swarm
from fpso._native.bridge import Bridge, NativeSwarm
from fpso._native.library import Record, StageFailed
from fpso.stages import _kinds as kinds
from fpso.stages._checked import checked
from fpso.stages._stage import AnyStage
from fpso.stages._tree import Tree

Function = Callable[..., Any]


class Callbacks:
    """It makes the functions that machine code calls, and is the scope of the swarms that they get.

    A built-in stage that is called on such a swarm runs compiled, if it has one of the `shortcuts`.
    """

    def __init__(self, tree: Tree, bridge: Bridge, shortcuts: Mapping[int, Record]) -> None:
        self._tree, self._bridge, self._shortcuts = tree, bridge, shortcuts
        self.one_thread, self.suffix = tree.one_thread, tree.suffix
        self.note_update = tree.note_update

    def call(self, stage: AnyStage, arguments: tuple[Any, ...]) -> Any:
        node = self._shortcuts.get(id(stage))
        if node is not None and len(arguments) > 1 and type(arguments[1]) is NativeSwarm:
            key, swarm, *tables = arguments
            is_rule = stage.function.kind is not kinds.Topology  # type: ignore[attr-defined]
            if type(key) is int and len(tables) == is_rule and all(map(_is_table, tables)):
                with contextlib.suppress(StageFailed):
                    record = self._bridge.inward(swarm)
                    return self._bridge.library.call(node, key, record, *tables).copy()
        return self._tree.call(stage, arguments)

    def to(self, kind: str, stage: Function, is_checked: bool) -> Function:
        """Unless it is checked, a rule may return whatever broadcasts against the positions."""
        if not is_checked and kind in ("Velocity", "Guide"):
            stage = functools.partial(_broadcast, stage)
        elif not is_checked:
            stage = functools.partial(checked, getattr(kinds, kind), stage)
        takes, bridge = CALLS[kind][0], self._bridge
        readers: dict[str, Function] = {
            SWARM: functools.partial(bridge.outward, scope=self),
            BOX: bridge.box_in,
        }
        fields = (takes[at : at + 2] for at in range(0, len(takes), 2))
        outward = [readers.get(field, int if field[1] == "0" else np.array) for field in fields]
        return functools.partial(self._call, stage, outward)

    def _call(self, stage: Function, outward: list[Function], *given: object) -> object:
        with np.errstate(all="ignore"):
            returned = stage(*[read(value) for read, value in zip(outward, given, strict=True)])
        if type(returned) is tuple:
            return tuple(map(self._inward, returned))
        return self._inward(returned)

    def _inward(self, returned: object) -> object:
        return self._bridge.inward(returned) if isinstance(returned, Swarm) else returned


def _is_table(neighbours: object) -> bool:
    return (
        isinstance(neighbours, np.ndarray) and neighbours.ndim == 2 and neighbours.dtype == np.intp
    )


def _broadcast(stage: Function, *arguments: Any) -> Array:
    return np.atleast_2d(np.asarray(stage(*arguments), np.float64))

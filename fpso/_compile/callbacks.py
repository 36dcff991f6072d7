"""The Python side of a call from compiled code to a stage that is only Python."""

import functools
import weakref
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fpso._compile.bridge import Bridge, Origin, Pointer
from fpso._core.elementwise import Array
from fpso._core.swarm import Swarm, scoped
from fpso.stages import _kinds as kinds
from fpso.stages._checked import checked
from fpso.stages._stage import AnyStage
from fpso.stages._tree import Tree

Function = Callable[..., Any]


class _Visit:
    """The scope of a swarm that has come out of compiled code.

    A built-in stage that is called on that very swarm runs compiled, by its entry in `shortcuts`.
    """

    def __init__(self, tree: Tree, shortcuts: Mapping[int, Function], pointer: Pointer) -> None:
        self._tree, self._shortcuts, self.pointer = tree, shortcuts, pointer
        self.one_thread, self.suffix, self.note_update = (
            tree.one_thread,
            tree.suffix,
            tree.note_update,
        )
        self.swarm: Callable[[], Swarm | None] = lambda: None

    def call(self, stage: AnyStage, arguments: tuple[Any, ...]) -> Any:
        shortcut = self._shortcuts.get(id(stage))
        if shortcut is not None and len(arguments) > 1 and arguments[1] is self.swarm():
            key, _, *tables = arguments
            if type(key) is int and 0 <= key < 2**64 and all(map(_is_table, tables)):
                returned = shortcut(key, self.pointer, *map(np.ascontiguousarray, tables))
                return returned if tables else returned.copy()  # a topology may give its setting
        return self._tree.call(stage, arguments)


def _is_table(neighbours: object) -> bool:
    return (
        isinstance(neighbours, np.ndarray) and neighbours.ndim == 2 and neighbours.dtype == np.intp
    )


def _broadcast(stage: Function, *arguments: Any) -> Array:
    return np.atleast_2d(np.asarray(stage(*arguments), np.float64))


class Callbacks:
    """The functions that compiled code calls in place of a tree's Python stages."""

    def __init__(self, tree: Tree, bridge: Bridge) -> None:
        self._tree, self._bridge = tree, bridge
        self.shortcuts: dict[int, Function] = {}

    def to(self, kind: type, stage: Function, is_root: bool) -> Function:
        """Below the root, a rule may return whatever broadcasts against the positions."""
        if kind in (kinds.Velocity, kinds.Guide) and not is_root:
            return functools.partial(self._call, functools.partial(_broadcast, stage))
        return functools.partial(self._call, functools.partial(checked, kind, stage))

    def _call(self, stage: Function, *given: object) -> object:
        arguments = list(map(self._outward, given))
        with np.errstate(all="ignore"):
            returned = stage(*arguments)
        return (
            tuple(map(self._inward, returned))
            if type(returned) is tuple
            else self._inward(returned)
        )

    def _inward(self, returned: Any) -> object:
        if not isinstance(returned, Swarm):
            return np.ascontiguousarray(returned)
        scope = returned._scope
        is_unchanged = isinstance(scope, _Visit) and scope.swarm() is returned
        return scope.pointer if is_unchanged else self._bridge.inward(returned)  # type: ignore[union-attr]

    def _outward(self, argument: object) -> object:
        if isinstance(argument, Origin):
            return argument.swarm.box
        if isinstance(argument, np.ndarray | int):
            return argument if isinstance(argument, int) else argument.copy()
        visit = _Visit(self._tree, self.shortcuts, argument)
        visit.swarm = weakref.ref(swarm := scoped(self._bridge.outward(argument), visit))
        return swarm

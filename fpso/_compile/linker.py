"""Linking a tree: a node for each stage, of compiled code or with a callback to Python."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numba import types
from numba.core.errors import NumbaError

from fpso._compile import loop, records
from fpso._compile.boxing import Returned
from fpso._compile.bridge import Bridge
from fpso._compile.callbacks import Callbacks
from fpso._compile.nodes import COEFFICIENT, SIGNATURES, StagesType, StageType, StateType
from fpso._compile.units import Code, NotCached, Unit, code_of, entry_unit, unit_of
from fpso._compile.words import packed, type_of
from fpso._core.swarm import Swarm
from fpso._search import iteration
from fpso.stages import _kinds as kinds
from fpso.stages._coefficient import value_at
from fpso.stages._front import FRONT, archived
from fpso.stages._kernel import Kernel
from fpso.stages._stage import Stage, describe
from fpso.stages._state import State
from fpso.stages._tree import MOVE_KINDS, Move, Tree, takes_a_window

# A setting as compiled code gets it: its type, and a number, an array or a node's address.
Linked = tuple[Any, Any]

_CHILD_KINDS = {
    kind.__name__: kind
    for kind in (*MOVE_KINDS, kinds.Guide, kinds.Adapt, kinds.Learn, kinds.Proposer, kinds.Archive)
}


def _name(kind: type) -> str:
    return "Velocity" if kind is kinds.Guide else kind.__name__


def _call_rule(key: Any, swarm: Any, neighbours: Any, rule: Any) -> Any:
    return rule(key, swarm, neighbours)


def _call_topology(key: Any, swarm: Any, topology: Any) -> Any:
    return topology(key, swarm)


class LinkedLoop:
    """A tree's compiled loop. It owns the nodes, and the Python functions that they call.

    With `cached_only` nothing is compiled. The units that are not on disk are then `missing`, and
    the loop cannot run.
    """

    def __init__(self, tree: Tree, swarm: Swarm, cached_only: bool) -> None:
        self._tree, self._swarm, self._cached_only = tree, swarm, cached_only
        self._kept: list[object] = []
        self._called_back: list[type] = []
        self.missing: list[Unit] = []
        self.bridge = Bridge(tree)
        self._callbacks = Callbacks(tree, self.bridge)
        self.run = self._exported(loop.run, loop.CALLED, *self._loop_settings())
        self.bridge.make = self._exported(records.made, records.SWARM(*records.GIVEN))
        self.bridge.read = self._exported(records.read, records.READ(records.SWARM))
        self._link_shortcuts()
        del self._swarm

    def _loop_settings(self) -> list[Linked]:
        tree, strategy = self._tree, self._tree.strategy
        parts = [getattr(strategy, name) for name in Move._fields]
        stages = [
            self._stage(kind, part, is_root=True)
            for kind, part in zip(MOVE_KINDS, parts, strict=True)
        ]
        by_windows = all(part is None or takes_a_window(part, compiled=True) for part in parts)
        learn = self._stage(kinds.Learn, strategy.learn)
        if strategy.archive is not None:
            archive = self._stage(kinds.Archive, strategy.archive)
            learn = self._compiled("Learn", archived, [archive, learn, self._state(FRONT, False)])
        if tree.learn is not None:
            learn = self._compiled("Learn", iteration.learned, [learn])
        preparations = np.array(
            [self._stage(kinds.Adapt, part)[1] for part in tree.preparations], np.int64
        )
        move = self._compiled("Move", iteration.move, stages)
        proposals = StageType("Proposals"), 0
        if strategy.propose is not None:
            proposer = tree.propose if tree.steers_proposals else strategy.propose
            propose = self._stage(kinds.Proposer, proposer)
            proposals = self._compiled("Proposals", iteration.proposals, [propose, stages[-1]])
        windows = types.boolean, by_windows
        return [(type_of(preparations), preparations), proposals, move, windows, learn]

    def _link_shortcuts(self) -> None:
        """Let Python stages call the compiled code of the built-in ones that they wrap."""
        wrappers = {_name(kind) for kind in self._called_back}
        for stage in self._tree.stages:
            kind = getattr(stage.function, "kind", None)
            if kind is None or not takes_a_window(stage, compiled=True):
                continue
            caller = {"Velocity": _call_rule, "Topology": _call_topology}.get(_name(kind))
            if caller is not None and _name(kind) in wrappers:
                shortcut = self._exported(caller, SIGNATURES[_name(kind)], self._stage(kind, stage))
                self._callbacks.shortcuts[id(stage)] = shortcut

    def _node(self, settings: Sequence[Linked], function: int = 0, entry: int = 0) -> int:
        record = packed([value for _, value in settings], [kind for kind, _ in settings])
        self._kept.append(node := np.concatenate([[entry, function], record]))
        return int(node.ctypes.data)

    def _python(self, function: Callable[..., object]) -> int:
        self._kept.append(function)
        return id(function)

    def _code(self, unit: Unit) -> Code:
        try:
            return code_of(unit, self._cached_only)
        except NotCached:
            self.missing.append(unit)
            return Code(0, print, None)

    def _exported(self, function: Any, called: Any, *settings: Linked) -> Callable[..., Any]:
        signature = Returned(called.return_type)(*called.args, *(kind for kind, _ in settings))
        call = self._code(unit_of(function, signature, exported=True)).from_python
        values = [value for _, value in settings]
        return lambda *arguments: call(*arguments, *values)

    def _compiled(self, kind: str, function: Any, settings: Sequence[Linked]) -> Linked:
        called, types_ = SIGNATURES[kind], [setting for setting, _ in settings]
        body = self._code(unit_of(function, called.return_type(*called.args, *types_)))
        entry = self._code(entry_unit(called, types_))
        return StageType(kind), self._node(settings, body.address, entry.address)

    def _stage(self, kind: type, part: Any, is_root: bool = False) -> Linked:
        name, kernel = _name(kind), part
        if part is None:
            return StageType(name), 0
        while isinstance(kernel, Stage):
            kernel = self._tree.counterpart(kernel).function
        if isinstance(kernel, Kernel) and kernel.compiles and _name(kernel.kind or kind) == name:
            settings = [self._setting(kernel, kind, setting) for setting in kernel.settings]
            try:
                return self._compiled(name, kernel.function, settings)
            except NumbaError as error:
                raise TypeError(
                    f"the stage {describe(part)} cannot be compiled, for the reason above; keep to "
                    "the part of NumPy that numba takes, or leave out stages.compilable"
                ) from error
        self._called_back.append(kind)
        callback = self._callbacks.to(kind, part, is_root)
        entry = self._code(entry_unit(SIGNATURES[name], None))
        return StageType(name), self._node([], self._python(callback), entry.address)

    def _state(self, state: State[Any], is_users: bool) -> Linked:
        number = self.bridge.slot_of(state, self._swarm)
        # No state of fpso's own stages begins from another.
        outward = functools.partial(self.bridge.outward, recalls=is_users)
        slot = self.bridge.slots[number]
        initial = self._python(lambda pointer: slot.packed(state.get(outward(pointer))))
        return StateType(slot.record), self._node([(types.int64, number)], initial)

    def _setting(self, kernel: Kernel, kind: type, name: str) -> Linked:
        value, role = kernel.settings[name], kernel.role(name)
        if isinstance(value, State):
            return self._state(value, kernel.kind is None)
        if role == "Coefficient" and callable(value):
            return COEFFICIENT, self._node([], self._python(functools.partial(value_at, value)))
        if role == "Coefficient":
            return COEFFICIENT, self._node([(types.float64, float(value))])
        if callable(value):
            return self._stage(_CHILD_KINDS.get(role, kind), value)
        if isinstance(value, tuple):
            words = len(value), *(self._stage(kind, stage)[1] for stage in value)
            return StagesType(_name(kind)), self._node([(types.int64, word) for word in words])
        return type_of(value), value

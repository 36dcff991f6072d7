"""Carrying a swarm into compiled code and back."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types

from fpso._compile.nodes import RECORDS, SLOTS
from fpso._compile.records import BOX_NAMES
from fpso._compile.words import Words, packed, type_of, unpacked
from fpso._core.swarm import ROWS, Best, Swarm, has_terms, scoped, terms_of, with_terms
from fpso.stages._state import State
from fpso.stages._tree import Tree

# An opaque pointer to a swarm in compiled code.
Pointer = object

_WRITTEN_INTO = tuple(name.endswith(("position", "velocity")) or "best" in name for name in ROWS)


class Origin(np.ndarray):  # type: ignore[type-arg,unused-ignore]
    """An array that compiled code only hands on, and that keeps a swarm's other parts alive."""

    swarm: Swarm


class Slot(NamedTuple):
    """A state that a compiled stage uses, its names in the memory, and its record's type."""

    state: State[Any]
    names: tuple[str, ...]
    record: Any

    def packed(self, fields: Any) -> Words:
        if (kinds := tuple(map(type_of, fields))) != self.record.types:
            raise TypeError(
                f"{self.state!r} holds {kinds}, but began as {self.record.types}; a compiled "
                "stage needs each field to keep its type"
            )
        return packed(fields, kinds)


class Bridge:
    """`make` and `read` are the compiled functions of those names."""

    make: Callable[..., Pointer]
    read: Callable[[Pointer], tuple[Any, ...]]

    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        self.slots: list[Slot] = []

    def slot_of(self, state: State[Any], swarm: Swarm) -> int:
        names = state._names(swarm := scoped(swarm, self._tree))
        if names not in (known := [slot.names for slot in self.slots]):
            kinds = [type_of(field) for field in state._initial(swarm)]
            self.slots.append(Slot(state, names, types.BaseTuple.from_types(kinds, state._record)))
        return [*known, names].index(names)

    def inward(self, swarm: Swarm) -> Pointer:
        """A copy of the swarm in compiled code."""
        origin = Origin(1, np.int64)
        origin.swarm = swarm = scoped(swarm, self._tree)
        (count, d), best = (len(swarm), swarm.box.dimensions), swarm.best
        rows = [
            np.array(getattr(swarm, n), bool if n in ("fresh", "improved") else float) for n in ROWS
        ]
        for name, array in zip(ROWS, rows, strict=True):
            if array.shape != (
                shape := (count, d) if name.endswith(("position", "velocity")) else (count,)
            ):
                raise ValueError(
                    f"a stage gave the swarm's {name} the shape {array.shape}; expected {shape}"
                )
        best = Best(
            np.array(best.position, float),
            float(best.value),
            float(best.violation),
            int(best.iteration),
        )
        counts, limits = (
            (int(swarm.iteration), int(swarm.evaluations)),
            (swarm.budget, swarm.horizon),
        )
        limits = tuple(limit and min(int(limit), 2**62) for limit in limits)  # type: ignore[assignment]
        held = self._states(swarm), RECORDS, origin, np.array(terms_of(swarm))
        posed = bool(swarm.noisy), int(swarm.objectives), int(swarm.points)
        fields = *rows, best, *counts, *held, *limits, *posed, (0, 0), -1
        return self.make(fields, (*(getattr(swarm.box, name) for name in BOX_NAMES), origin))

    def _states(self, swarm: Swarm) -> Words:
        records = []
        for slot in self.slots:
            fields = slot.state._stored(swarm)
            is_whole = all(field is not None for field in fields)
            records.append(slot.packed(fields) if is_whole else np.empty(0, np.int64))
        ends = np.cumsum([RECORDS + 2 * len(records), *map(len, records)])
        return np.concatenate([[ends[-1], len(records)], ends.repeat(2)[1:-1], *records])

    def outward(self, pointer: Pointer, copy: bool = True, recalls: bool = True) -> Swarm:
        """The swarm in Python. Without a `copy`, compiled code must be done with its arrays.

        Unless it `recalls` them, the compiled stages' states are as they were when it went in.
        """
        *rows, best, iteration, evaluations, states, index, origin, terms = self.read(pointer)
        swarm: Swarm = origin.swarm.replace(best=best, iteration=iteration, evaluations=evaluations)
        for name, array, is_written in zip(ROWS, rows, _WRITTEN_INTO, strict=True):
            # This runs for every callback, and `replace` would check what is known to fit.
            vars(swarm)[name] = own = array.copy() if copy and is_written else array.view()
            own.setflags(False)
        if terms.shape[1] or has_terms(swarm):
            swarm = with_terms(swarm, terms)
        entries = states[index : index + 2 * states[SLOTS] * recalls].reshape(-1, 2).tolist()
        for slot, (start, end) in zip(self.slots, entries, strict=False):
            if start < end:
                fields = unpacked(states[start:end], slot.record)
                swarm = slot.state.set(swarm, slot.state._record._make(fields))
        return swarm

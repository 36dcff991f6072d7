"""A stage, a coefficient or a state as compiled code has it: the address of a node.

A node is an array of words: the address of its entry; that of the compiled function which the
entry calls, or the `id` of a Python function; and then a record of settings. So a stage calls its
children without knowing which they are.
"""

import operator
from typing import Any

import numpy as np
from numba import types
from numba.core.typing import signature
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    overload,
    overload_method,
    register_model,
    unbox,
)

from fpso._compile.jitable import CALLING_PYTHON, HELPER, INLINED, jitable, twin_of
from fpso._compile.pointers import WORD, call_python, copy, emit_call, word
from fpso._compile.records import BOX, INDICES, MASK, ROW_NUMBERS, SWARM, TABLE, shallow_copy
from fpso._compile.words import WORDS, pack, unpack, unpack_at
from fpso.stages import _coefficient

ENTRY, FUNCTION, SETTINGS = range(3)

KEY, _PAIR, _NUMBER = types.uint64, types.UniTuple(TABLE, 2), types.Tuple((types.float64,))
SIGNATURES = {
    "Topology": INDICES(KEY, SWARM),
    "Velocity": TABLE(KEY, SWARM, INDICES),
    "Position": TABLE(KEY, SWARM, INDICES, TABLE),
    "Boundary": _PAIR(KEY, TABLE, TABLE, BOX),
    "Adapt": SWARM(KEY, SWARM),
    "Learn": SWARM(SWARM, MASK),
    "Proposer": types.Tuple((SWARM, TABLE))(KEY, SWARM, ROW_NUMBERS, ROW_NUMBERS),
    "Archive": ROW_NUMBERS(TABLE, types.intp),
    "Move": _PAIR(KEY, SWARM),
    "Proposals": types.Tuple((SWARM, TABLE, TABLE))(KEY, SWARM, ROW_NUMBERS, ROW_NUMBERS),
}


def entry_signature(called: Any) -> Any:
    """That of a node's entry, which takes the node and a tuple of the call's arguments."""
    return called.return_type(types.int64, types.Tuple(called.args))


class Node(types.Type):  # type: ignore[misc]
    """The type of a node's address."""


class StageType(Node, types.Callable):  # type: ignore[misc]
    """A stage of that kind. It is false if its address is 0, which stands for None."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        super().__init__(kind)

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        wanted = SIGNATURES[self.kind]
        fits = len(arguments) == len(wanted.args) and not keywords
        if fits and all(map(context.can_convert, arguments, wanted.args)):
            return signature(wanted.return_type, *wanted.args, recvr=self)
        return None

    def get_call_signatures(self) -> Any:
        return [SIGNATURES[self.kind]], False

    def get_impl_key(self, signature: Any) -> Any:
        return StageType


class StagesType(Node):
    """A list of stages of that kind. Its node has their number, and then their addresses."""

    def __init__(self, kind: str) -> None:
        self.stage = StageType(kind)
        super().__init__(f"List({kind})")


class CoefficientType(Node):
    """A number, or a schedule to call back."""


class StateType(Node):
    """A state with that record. Its node has its slot, and calls back for its initial value."""

    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(f"State({record}, {record.fields})")


COEFFICIENT = CoefficientType("Coefficient")


class _Address(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, WORD)


for _kind in (StageType, StagesType, CoefficientType, StateType):
    register_model(_kind)(_Address)


def _call(context: Any, builder: Any, call: Any, given: Any) -> Any:
    node, *arguments = given
    entry = entry_signature(SIGNATURES[call.args[0].kind])
    code = builder.load(builder.inttoptr(node, WORD.as_pointer()))
    together = context.make_tuple(builder, entry.args[1], arguments)
    return emit_call(context, builder, code, entry, [node, together])


def _retyped(typing: Any, address: Any, kind: Any) -> Any:
    return kind.instance_type(address, kind), lambda context, builder, signature, given: given[0]


def _is_present(stage: Any) -> Any:
    return (
        (lambda stage: retyped(stage, types.int64) != 0) if isinstance(stage, StageType) else None
    )


def _length(stages: Any) -> Any:
    return (lambda stages: word(stages, SETTINGS)) if isinstance(stages, StagesType) else None


def _item(stages: Any, index: Any) -> Any:
    if not isinstance(stages, StagesType):
        return None
    kind = stages.stage
    return lambda stages, index: retyped(word(stages, SETTINGS + 1 + index), kind)


@twin_of(_coefficient.current, CALLING_PYTHON)
def _current(coefficient: Any, swarm: Any) -> Any:
    def body(coefficient: Any, swarm: Any) -> Any:
        schedule = word(coefficient, FUNCTION)
        if schedule:
            return call_python(schedule, (swarm.iteration, swarm.horizon), types.float64)
        return unpack_at(retyped(coefficient, types.int64) + 8 * SETTINGS, _NUMBER)[0]

    return body if coefficient == COEFFICIENT else lambda coefficient, swarm: coefficient


# A swarm's `states` only ever grows at its end, so that swarms can share it. It begins with the
# number of words in use and the number of slots. At the swarm's `index` it says where each slot's
# record starts and ends. A state that has not been set takes no words.
USED, SLOTS, RECORDS = range(3)
_ROOM = 3  # times the words that are needed, when it is made anew


def _get(state: Any, swarm: Any) -> Any:
    record = state.record

    def body(state: Any, swarm: Any) -> Any:
        entry, words = swarm.index + 2 * word(state, SETTINGS), swarm.states
        words = words[words[entry] : words[entry + 1]]
        if not len(words):
            words = call_python(word(state, FUNCTION), (swarm,), WORDS)
        return unpack(words, record)

    return body


@jitable
def _with_room(swarm: Any, slot: int, size: int) -> Any:
    """A new swarm, whose record in that slot is that many words that are still to be written."""
    new, words, length = shallow_copy(swarm), swarm.states, 2 * swarm.states[SLOTS]
    if words[USED] + length + size > len(words):
        needed = length + size
        for entry in range(swarm.index, swarm.index + length, 2):
            needed += words[entry + 1] - words[entry]
        words = new.states = np.empty(RECORDS + _ROOM * needed, np.int64)
        words[SLOTS], end = length // 2, RECORDS + length
        for other in range(length // 2):
            start = swarm.states[swarm.index + 2 * other]
            count = 0 if other == slot else swarm.states[swarm.index + 2 * other + 1] - start
            copy(words, end, swarm.states, start, count)
            words[RECORDS + 2 * other], words[RECORDS + 2 * other + 1] = end, end + count
            end += count
        new.index = RECORDS
    else:
        new.index, end = words[USED], words[USED] + length
        copy(words, new.index, words, swarm.index, length)
    words[new.index + 2 * slot], words[new.index + 2 * slot + 1] = end, end + size
    words[USED] = end + size
    return new


def _set(state: Any, swarm: Any, record: Any) -> Any:
    kind = state.record

    def body(state: Any, swarm: Any, record: Any) -> Any:
        slot = word(state, SETTINGS)
        new = _with_room(swarm, slot, pack(swarm.states[:0], record, kind))
        pack(new.states[new.states[new.index + 2 * slot] :], record, kind)
        return new

    return body


def _unbox_stage(kind: Any, address: Any, c: Any) -> Any:
    return c.unbox(types.int64, address)


retyped = intrinsic(_retyped)
unbox(StageType)(_unbox_stage)
lower_builtin(StageType, StageType, types.VarArg(types.Any))(_call)
overload(bool, jit_options=INLINED, strict=False)(_is_present)
overload(len, jit_options=INLINED, strict=False)(_length)
overload(operator.getitem, jit_options=INLINED, strict=False)(_item)
overload_method(StateType, "get", jit_options=CALLING_PYTHON, strict=False)(_get)
overload_method(StateType, "set", jit_options=HELPER, strict=False)(_set)

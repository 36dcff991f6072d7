"""The swarm and its box as compiled code has them, with the attributes that stages know."""

from typing import Any

from numba import types
from numba.core.errors import TypingError
from numba.experimental import structref
from numba.extending import (
    NativeValue,
    box,
    intrinsic,
    overload,
    overload_attribute,
    overload_method,
    unbox,
)

from fpso._compile.jitable import INLINED, jitable, twin_of
from fpso._compile.pointers import flat
from fpso._compile.words import WORDS
from fpso._core import order, swarm
from fpso._core.elementwise import each
from fpso._core.swarm import ROWS, Best
from fpso._core.tables import count_of
from fpso._core.trials import constraints_in, values_in

VECTOR, TABLE, MASK, INDICES = (
    types.float64[::1],
    types.float64[:, ::1],
    types.boolean[::1],
    types.intp[:, ::1],
)
ROW_NUMBERS = types.intp[::1]
_POINTER = types.MemInfoPointer(types.voidptr)


class _Record(types.StructRef):  # type: ignore[misc]
    def __init__(self, fields: Any) -> None:
        super().__init__(fields)
        self.name = type(self).__name__  # the default lists every field, in every symbol


class BoxType(_Record):
    """`cube` is a range within every variable's bounds. If `is_cube`, they all equal it."""


class SwarmType(_Record):
    """`states` holds the compiled stages' states, by `index`. `origin` keeps the rest in Python.

    `window` is as for `moving`, with an end of 0 for none. `known_leader`, unless it is -1, spares
    each window a search of the whole swarm.
    """


structref.register(BoxType)
structref.register(SwarmType)

_BOX_ARRAYS = dict.fromkeys(("low", "high", "width", "start_low", "start_high", "step"), VECTOR)
_BOX_FIELDS = _BOX_ARRAYS | {
    "dimensions": types.intp,
    "cube": types.UniTuple(types.float64, 2),
    "is_cube": types.boolean,
    "free": ROW_NUMBERS,
    "free_count": types.intp,
}
BOX = BoxType(list((_BOX_FIELDS | {"origin": WORDS}).items()))
BOX_NAMES = (*_BOX_ARRAYS, "dimensions", "_cube", "_is_cube", "_free", "_free_count")

_ROWS = {name: TABLE if name.endswith(("position", "velocity")) else VECTOR for name in ROWS}
_FIELDS = _ROWS | {
    "fresh": MASK,
    "improved": MASK,
    "best": types.NamedTuple((VECTOR, types.float64, types.float64, types.int64), Best),
    "iteration": types.int64,
    "evaluations": types.int64,
    "states": WORDS,
    "index": types.intp,
    "origin": WORDS,
    "terms": TABLE,
    "budget": types.Optional(types.int64),
    "horizon": types.Optional(types.int64),
    "noisy": types.boolean,
    "objectives": types.intp,
    "points": types.intp,
    "window": types.UniTuple(types.intp, 2),
    "known_leader": types.intp,
    "box": BOX,
}
SWARM = SwarmType(list(_FIELDS.items()))
# What Python reads of a swarm, and all that it gives to make one and its box.
# The best is a plain tuple there, because making a `Best` runs Python code.
READ = types.Tuple(
    tuple((_FIELDS | {"best": types.Tuple(_FIELDS["best"].types)}).values())[: len(ROWS) + 7]
)
GIVEN = types.Tuple(tuple(_FIELDS.values())[:-1]), types.Tuple(tuple(BOX.field_dict.values()))


def _payload(context: Any, builder: Any, kind: Any, record: Any) -> Any:
    """Emit a pointer to a record's fields."""
    start = context.nrt.meminfo_data(builder, context.make_helper(builder, kind, record).meminfo)
    return builder.bitcast(start, context.get_value_type(kind.get_data_type()).as_pointer())


def _assign(typing: Any, target: Any, source: Any) -> Any:
    """Give a record all the fields of another, or those in a tuple."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        kind, pointer = target.get_data_type(), _payload(context, builder, target, given[0])
        new = old = builder.load(pointer)
        if source == target:
            new = builder.load(_payload(context, builder, source, given[1]))
        for i in range(0 if source == target else len(source)):
            new = builder.insert_value(new, builder.extract_value(given[1], i), i)
        context.nrt.incref(builder, kind, new)
        builder.store(new, pointer)
        context.nrt.decref(builder, kind, old)

    return types.void(target, source), emit


def _fields(typing: Any, record: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        payload = builder.load(_payload(context, builder, SWARM, given[0]))
        first = [builder.extract_value(payload, i) for i in range(len(READ))]
        context.nrt.incref(builder, READ, fields := context.make_tuple(builder, READ, first))
        return fields

    return READ(SWARM), emit


assign, _read = intrinsic(_assign), intrinsic(_fields)


def read(swarm: Any) -> Any:
    return _read(swarm)


def made(fields: Any, box_fields: Any) -> Any:
    swarm, box = structref.new(SWARM), structref.new(BOX)
    assign(box, box_fields)
    assign(swarm, fields)
    swarm.box = box
    return swarm


@jitable
def shallow_copy(swarm: Any) -> Any:
    """A new record with the same arrays, whose fields may be set until another has seen it."""
    new = structref.new(SWARM)
    assign(new, swarm)
    return new


@box(SwarmType)  # type: ignore[untyped-decorator]
def _box_swarm(kind: Any, value: Any, c: Any) -> Any:
    """Python holds a swarm as an opaque pointer."""
    return c.box(_POINTER, c.context.make_helper(c.builder, kind, value).meminfo)


@unbox(SwarmType)  # type: ignore[untyped-decorator]
def _unbox_swarm(kind: Any, pointer: Any, c: Any) -> Any:
    record = c.context.make_helper(c.builder, kind)
    record.meminfo = c.unbox(_POINTER, pointer).value
    return NativeValue(record._getvalue())


@box(BoxType)  # type: ignore[untyped-decorator]
def _box_box(kind: Any, value: Any, c: Any) -> Any:
    """Python gets a box as its origin."""
    payload = c.builder.load(_payload(c.context, c.builder, kind, value))
    origin = c.builder.extract_value(payload, len(_BOX_FIELDS))
    c.context.nrt.incref(c.builder, WORDS, origin)
    c.context.nrt.decref(c.builder, kind, value)
    return c.box(WORDS, origin)


def _length(swarm: Any) -> Any:
    return (lambda swarm: len(swarm.position)) if swarm == SWARM else None


def _leader(swarm: Any) -> Any:
    return lambda swarm: (
        swarm.known_leader
        if swarm.known_leader >= 0
        else order.leader(swarm.best_value, swarm.best_violation)
    )


def _ranking(swarm: Any) -> Any:
    return lambda swarm: order.sorted_by(swarm.best_violation, swarm.best_value)


def _constraints(swarm: Any) -> Any:
    return lambda swarm: constraints_in(swarm.terms, swarm.objectives)


def _values(swarm: Any) -> Any:
    return lambda swarm: values_in(swarm.value, swarm.terms, swarm.objectives)


@twin_of(swarm.moving)
def _moving(swarm: Any) -> Any:
    return lambda swarm: (swarm.window[0], swarm.window[1] or len(swarm))


@twin_of(swarm.has_window)
def _has_window(swarm: Any) -> Any:
    return lambda swarm: swarm.window[1] > 0


@jitable
def _is_within(x: Any, low: Any, high: Any) -> Any:
    return (x >= low) & (x <= high)


def _holds(box: Any, points: Any) -> Any:
    def body(box: Any, points: Any) -> Any:
        cells, (least, most), inside = flat(points), box.cube, 0
        for k in range(len(cells)):
            inside += _is_within(cells[k], least, most)
        if inside < len(cells) and not box.is_cube:
            within = each(_is_within, points, box.low, box.high)
            return count_of(flat(within)) == within.size
        return inside == points.size

    return body


@jitable
def _fitting(new: Any, old: Any) -> Any:
    if new.shape != old.shape:
        raise ValueError("compiled code cannot change the shape of a swarm's arrays")
    return new


_REPLACEABLE = (*ROWS, "best", "evaluations")
_SIGNATURE = f"swarm, {', '.join(f'{name}=None' for name in _REPLACEABLE)}"


def _replacing(in_place: bool, **given: Any) -> Any:
    """The body of `swarm.replace` or `swarm._overwrite`, for the fields that a call names."""
    lines = [f"def body({_SIGNATURE}):", "new = swarm" if in_place else "new = shallow_copy(swarm)"]
    for name in (n for n in _REPLACEABLE if not isinstance(given[n], types.Omitted | None)):
        value = name
        if name in ROWS and not in_place:
            if getattr(given[name], "dtype", None) != _FIELDS[name].dtype:
                raise TypingError(f"a swarm's {name} is {_FIELDS[name]}, not {given[name]}")
            # The loop writes into the personal bests, so they share cells with no other array.
            is_shared = given[name].layout != "C" or name.startswith("best")
            value = f"_fitting({name}{'.copy()' * is_shared}, swarm.{name})"
        lines.append(f"new.{name} = {value}")
    exec("\n    ".join([*lines, "return new"]), namespace := dict(globals()))
    return namespace["body"]


for _name, _in_place in {"replace": False, "_overwrite": True}.items():
    _typed = eval(f"lambda {_SIGNATURE}: _replacing({_in_place}, **locals())")  # numba has no **
    overload_method(SwarmType, _name, jit_options=INLINED, strict=False)(_typed)
overload_method(SwarmType, "ranking", jit_options=INLINED, strict=False)(_ranking)
overload_attribute(SwarmType, "leader", jit_options=INLINED, strict=False)(_leader)
overload_attribute(SwarmType, "constraints", jit_options=INLINED, strict=False)(_constraints)
overload_attribute(SwarmType, "values", jit_options=INLINED, strict=False)(_values)
# The fields of numba's records cannot have private names.
overload_attribute(BoxType, "_free", jit_options=INLINED)(lambda box: lambda box: box.free)
overload_attribute(BoxType, "_free_count", jit_options=INLINED)(
    lambda box: lambda box: box.free_count
)
overload_method(BoxType, "holds", jit_options=INLINED, strict=False)(_holds)
overload(len, jit_options=INLINED, strict=False)(_length)

"""Records as flat arrays of 64-bit words, which both Python and compiled code can read and write.

A record begins with a word for each number, and for each array with its offset and its shape. The
arrays' cells follow. Settings and states are passed like this, so no code depends on their values.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.extending import intrinsic
from numba.np.numpy_support import as_dtype, from_dtype
from numpy.typing import NDArray

from fpso._compile.pointers import WORD

Words = NDArray[np.int64]
WORDS = types.int64[::1]


def type_of(value: Any) -> Any:
    """The type of a number or a numeric array in a record."""
    array = np.asarray(value)
    return _type_of(array.dtype, array.ndim)


@functools.cache
def _type_of(dtype: np.dtype[Any], ndim: int) -> Any:
    if ndim:
        return types.Array(from_dtype(dtype), ndim, "C")
    return {"b": types.boolean, "f": types.float64}.get(dtype.kind, types.int64)


def _header(kinds: Sequence[Any]) -> int:
    return sum(1 + getattr(kind, "ndim", 0) for kind in kinds)


def packed(values: Sequence[Any], kinds: Sequence[Any]) -> Words:
    header: list[int] = []
    cells, end = [], _header(kinds)
    for value, kind in zip(values, kinds, strict=True):
        if isinstance(kind, types.Array):
            data = value.tobytes()
            header += [end, *value.shape]
            cells.append(data + bytes(-len(data) % 8))
            end += len(cells[-1]) // 8
        else:
            header.append(int(np.float64(value).view(np.int64) if kind == types.float64 else value))
    return np.frombuffer(
        bytearray(b"".join([np.array(header, np.int64).tobytes(), *cells])), np.int64
    )


@functools.cache
def _layout(record: Any) -> list[tuple[np.dtype[Any], int]]:
    """Each field's type of cell and number of dimensions."""
    return [(as_dtype(getattr(kind, "dtype", kind)), getattr(kind, "ndim", 0)) for kind in record]


def unpacked(words: Words, record: Any) -> list[NDArray[Any]]:
    """The fields, as views. A number is an array of no dimensions."""
    fields, at = [], 0
    for dtype, ndim in _layout(record):
        if ndim:
            offset, *shape = words[at : at + 1 + ndim].tolist()
            fields.append(np.ndarray(shape, dtype, words, 8 * offset))
        elif dtype.kind == "b":
            fields.append(np.array(words[at] != 0))
        else:
            fields.append(np.ndarray((), dtype, words, 8 * at))
        at += 1 + ndim
    return fields


def _read(context: Any, builder: Any, start: Any, owner: Any, record: Any) -> Any:
    """Emit a read of the record at that pointer. Its arrays are views, which `owner` keeps."""
    words = (builder.load(builder.gep(start, [WORD(at)])) for at in range(_header(record)))
    fields = []
    for kind in record:
        if isinstance(kind, types.Array):
            array = context.make_array(kind)(context, builder)
            data = builder.bitcast(builder.gep(start, [next(words)]), array.data.type)
            shape = [next(words) for _ in range(kind.ndim)]
            strides = [size := WORD(as_dtype(kind.dtype).itemsize)]
            for length in shape[:0:-1]:
                strides.insert(0, builder.mul(strides[0], length))
            context.populate_array(
                array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=owner
            )
            fields.append(array._getvalue())
        elif kind == types.boolean:
            fields.append(builder.trunc(next(words), ir.IntType(1)))
        else:
            fields.append(builder.bitcast(next(words), context.get_value_type(kind)))
    return context.make_tuple(builder, record, fields)


def _unpack_at(typing: Any, address: Any, kind: Any) -> Any:
    """The record at an address that outlives it."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        start = builder.inttoptr(given[0], WORD.as_pointer())
        return _read(context, builder, start, None, kind.instance_type)

    return kind.instance_type(types.int64, kind), emit


def _unpack(typing: Any, words: Any, kind: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        array = context.make_array(words)(context, builder, given[0])
        record = _read(context, builder, array.data, array.meminfo, kind.instance_type)
        context.nrt.incref(builder, kind.instance_type, record)
        return record

    return kind.instance_type(words, kind), emit


def _pack(typing: Any, words: Any, record: Any, kind: Any) -> Any:
    """How many words the record takes. It is written to `words`, unless that is empty."""
    kinds = kind.instance_type
    if tuple(map(types.unliteral, getattr(record, "types", ()))) != kinds.types:
        raise TypingError(f"the state is set to {record}, but its initial value is {kinds}")

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        target = context.make_array(words)(context, builder, given[0])
        header, copies, end = [], [], WORD(_header(kinds))
        for field, kind in zip(cgutils.unpack_tuple(builder, given[1]), kinds, strict=True):
            if isinstance(kind, types.Array):
                array = context.make_array(kind)(context, builder, field)
                header += [end, *cgutils.unpack_tuple(builder, array.shape)]
                copies.append((end, array.data, size := builder.mul(array.nitems, array.itemsize)))
                end = builder.add(end, builder.lshr(builder.add(size, WORD(7)), WORD(3)))
            else:
                header.append(
                    (builder.zext if kind == types.boolean else builder.bitcast)(field, WORD)
                )
        with builder.if_then(builder.icmp_signed(">", target.nitems, WORD(0))):
            for at, number in enumerate(header):
                builder.store(number, builder.gep(target.data, [WORD(at)]))
            for offset, data, size in copies:
                cgutils.raw_memcpy(builder, builder.gep(target.data, [offset]), data, size, 1)
        return end

    return types.int64(words, record, kind), emit


unpack_at, unpack, pack = map(intrinsic, (_unpack_at, _unpack, _pack))

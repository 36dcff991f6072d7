"""Raw copies and views of arrays, which compile many times faster than numba's own."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fpso._compile.words import array_of


def _copy(typing: Any, target: Any, at: Any, source: Any, start: Any, count: Any) -> Any:
    """Copy cells between C-ordered arrays of one type, as if they were flat, with no checks."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        to = context.make_array(target)(context, builder, given[0])
        origin = context.make_array(source)(context, builder, given[2])
        ends = builder.gep(to.data, [given[1]]), builder.gep(origin.data, [given[3]])
        cgutils.raw_memmove(builder, *ends, given[4], to.itemsize)

    if target.dtype != source.dtype or not target.layout == source.layout == "C":
        return None
    return types.void(target, types.intp, source, types.intp, types.intp), emit


def _flat(typing: Any, array: Any) -> Any:
    """`ravel` of a C-ordered array. It does not own its cells."""
    vector = types.Array(array.dtype, 1, "C")

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        whole = context.make_array(array)(context, builder, given[0])
        return array_of(context, builder, vector, whole.data, [whole.nitems], None)

    return (vector(array), emit) if array.layout == "C" else None


def _viewed(typing: Any, vector: Any, rows: Any, columns: Any) -> Any:
    """`reshape` of a C-ordered vector. It checks nothing."""
    table = types.Array(vector.dtype, 2, "C")

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        whole = context.make_array(vector)(context, builder, given[0])
        view = array_of(context, builder, table, whole.data, given[1:], whole.meminfo)
        context.nrt.incref(builder, table, view)
        return view

    return (table(vector, types.intp, types.intp), emit) if vector.layout == "C" else None


copy, flat, viewed = map(intrinsic, (_copy, _flat, _viewed))

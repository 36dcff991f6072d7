"""What numba cannot say by itself: calls through an address, calls of Python, and raw copies.

Stages and objectives are passed as addresses, so that each is compiled once, whatever calls it.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fpso._compile.boxing import boxed

WORD = ir.IntType(64)

_VECTOR = types.float64[::1]
_DOUBLES = types.CPointer(types.float64)


def _c_call(signature: Any, context: Any, builder: Any, address: Any, arguments: list[Any]) -> Any:
    kind = context.get_function_pointer_type(types.ExternalFunctionPointer(signature, id))
    return builder.call(builder.inttoptr(address, kind), arguments)


def _data(context: Any, builder: Any, vector: Any) -> Any:
    return context.make_array(_VECTOR)(context, builder, vector).data


def _call_batch(typing: Any, address: Any, x: Any, n: Any, d: Any, data: Any, out: Any) -> Any:
    """`int32 f(double *x, int64 n, int64 d, const double *data, double *out)`."""
    called = types.int32(_DOUBLES, types.int64, types.int64, _DOUBLES, _DOUBLES)

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        points, table, values = (_data(context, builder, given[i]) for i in (1, 4, 5))
        return _c_call(called, context, builder, given[0], [points, *given[2:4], table, values])

    return types.int32(types.intp, _VECTOR, types.int64, types.int64, _VECTOR, _VECTOR), emit


def _call_c(typing: Any, address: Any, x: Any, d: Any) -> Any:
    """`double f(const double *x, int d)`."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        arguments = [_data(context, builder, given[1]), given[2]]
        return _c_call(types.float64(_DOUBLES, types.intc), context, builder, given[0], arguments)

    return types.float64(types.intp, _VECTOR, types.intc), emit


def _jitted_call(context: Any, builder: Any, address: Any, signature: Any, given: Any) -> Any:
    """Emit a call of the jitted function at that address. It gives a status and a value."""
    convention, shape = context.call_conv, (signature.return_type, signature.args)
    function = builder.inttoptr(address, convention.get_function_type(*shape).as_pointer())
    return convention.call_function(builder, function, *shape, given)


def _call_numba(typing: Any, address: Any, x: Any) -> Any:
    """A jitted function of one point: whether it raised, and its value.

    This runs the very machine code that a call from Python runs, so fastmath changes no bit.
    """
    pair = types.Tuple((types.boolean, types.float64))

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        status, value = _jitted_call(context, builder, given[0], types.float64(_VECTOR), given[1:])
        return context.make_tuple(builder, pair, [status.is_error, value])

    return pair(types.intp, _VECTOR), emit


def emit_call(context: Any, builder: Any, address: Any, signature: Any, given: Any) -> Any:
    """Emit a call of the jitted function at that address, which passes on what it raises."""
    status, value = _jitted_call(context, builder, address, signature, given)
    with builder.if_then(status.is_error, likely=False):
        context.call_conv.return_status_propagate(builder, status)
    return value


def _call_jitted(typing: Any, address: Any, arguments: Any, returns: Any) -> Any:
    """The jitted function at that address, which must have exactly these types."""
    called = returns.instance_type(*arguments)

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return emit_call(
            context, builder, given[0], called, cgutils.unpack_tuple(builder, given[1])
        )

    return called.return_type(types.int64, arguments, returns), emit


def _call_python(typing: Any, identity: Any, arguments: Any, returns: Any) -> Any:
    """The Python function with that `id`. What it returns must have exactly that type."""
    result = returns.instance_type

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        python = context.get_python_api(builder)
        lock = python.gil_ensure()
        environment = context.get_env_manager(builder)
        context.nrt.incref(builder, arguments, given[1])  # boxing takes a reference away
        objects = boxed(python, environment, arguments, given[1])
        returned = python.call(builder.inttoptr(given[0], python.pyobj), objects)
        python.decref(objects)
        with builder.if_then(cgutils.is_null(builder, returned), likely=False):
            python.gil_release(lock)
            context.call_conv.return_exc(builder)
        native = python.to_native_value(result, returned)
        python.decref(returned)
        python.gil_release(lock)
        return native.value

    return result(types.int64, arguments, returns), emit


def _word(typing: Any, address: Any, index: Any) -> Any:
    """C's `((int64_t *) address)[index]`."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(builder.gep(builder.inttoptr(given[0], WORD.as_pointer()), given[1:]))

    return types.int64(address, types.intp), emit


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
    """`ravel` of a C-ordered array, which compiles many times faster. It does not own its cells."""
    vector = types.Array(array.dtype, 1, "C")

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        whole = context.make_array(array)(context, builder, given[0])
        view, size = context.make_array(vector)(context, builder), whole.itemsize
        context.populate_array(
            view, data=whole.data, shape=[whole.nitems], strides=[size], itemsize=size, meminfo=None
        )
        return view._getvalue()

    return (vector(array), emit) if array.layout == "C" else None


def _viewed(typing: Any, vector: Any, rows: Any, columns: Any) -> Any:
    """`reshape` of a C-ordered vector, which compiles many times faster. It checks nothing."""
    table = types.Array(vector.dtype, 2, "C")

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        whole = context.make_array(vector)(context, builder, given[0])
        view, size = context.make_array(table)(context, builder), whole.itemsize
        strides = [builder.mul(given[2], size), size]
        context.populate_array(
            view,
            data=whole.data,
            shape=given[1:],
            strides=strides,
            itemsize=size,
            meminfo=whole.meminfo,
        )
        context.nrt.incref(builder, table, value := view._getvalue())
        return value

    return (table(vector, types.intp, types.intp), emit) if vector.layout == "C" else None


call_batch, call_c, call_numba = map(intrinsic, (_call_batch, _call_c, _call_numba))
call_jitted, call_python = map(intrinsic, (_call_jitted, _call_python))
word, copy, flat, viewed = map(intrinsic, (_word, _copy, _flat, _viewed))

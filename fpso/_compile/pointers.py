"""What compiled code needs beside the formulas: `select`, and calls through an address.

An objective is passed as an address, not as a function, so that one cached loop serves them all.
"""

from typing import Any

from numba import types
from numba.extending import intrinsic, overload, register_jitable

from fpso._core.elementwise import FORMULAS, select

# Both are inherited from the caller unless they are set, and fastmath would change the bits.
EXACT = {"fastmath": False, "error_model": "numpy"}
_INLINED = {**EXACT, "forceinline": True, "no_cfunc_wrapper": True}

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


def _call_numba(typing: Any, address: Any, x: Any) -> Any:
    """A jitted function of one point: whether it raised, and its value.

    This runs the very machine code that a call from Python runs, so fastmath changes no bit.
    """
    pair = types.Tuple((types.boolean, types.float64))

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        convention, shape = context.call_conv, (types.float64, [_VECTOR])
        function = builder.inttoptr(given[0], convention.get_function_type(*shape).as_pointer())
        status, value = convention.call_function(builder, function, *shape, [given[1]])
        return context.make_tuple(builder, pair, [status.is_error, value])

    return pair(types.intp, _VECTOR), emit


def _select(condition: Any, yes: Any, no: Any) -> Any:
    return lambda condition, yes, no: yes if condition else no


def inlined(function: Any) -> Any:
    return register_jitable(**_INLINED)(function)


call_batch, call_c, call_numba = map(intrinsic, (_call_batch, _call_c, _call_numba))
overload(select, jit_options=_INLINED, strict=False)(_select)
for _formula in FORMULAS:
    inlined(_formula)

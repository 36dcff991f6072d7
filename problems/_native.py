"""What compiled code needs to run the shared definitions: loops for the folds, and pointers."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic, overload, register_jitable

from problems._arithmetic import SHARED, fold, ldexp, sum_over

# Both are inherited from the caller unless they are set, and fastmath would change the bits.
EXACT = {"fastmath": False, "error_model": "numpy"}
INLINED = {**EXACT, "forceinline": True, "no_cfunc_wrapper": True}

_DOUBLES = types.CPointer(types.float64)
SIGNATURE = types.int32(_DOUBLES, types.int64, types.int64, _DOUBLES, _DOUBLES)

# These two need no GIL.
allocate = types.ExternalFunction("PyMem_RawMalloc", types.intp(types.intp))
release = types.ExternalFunction("PyMem_RawFree", types.void(types.intp))


def _doubles(typing: Any, address: Any) -> Any:
    """The `double *` with that address."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(_DOUBLES))

    return _DOUBLES(types.intp), emit


def _at(typing: Any, pointer: Any, offset: Any) -> Any:
    """C's `pointer + offset`, which compiles several times faster than an array slice."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]], inbounds=True)

    return _DOUBLES(_DOUBLES, types.intp), emit


def _row(typing: Any, pointer: Any, number: Any, length: Any) -> Any:
    """A row of a C-ordered table. Unlike `carray`, it leaves no reference counting in the loop."""
    kind = types.float64[::1]

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table, index, count = arguments
        start = builder.gep(table, [builder.mul(index, count)], inbounds=True)
        array, size = (
            context.make_array(kind)(context, builder),
            context.get_constant(types.intp, 8),
        )
        context.populate_array(
            array, data=start, shape=[count], strides=[size], itemsize=size, meminfo=None
        )
        return array._getvalue()

    return kind(_DOUBLES, types.intp, types.intp), emit


def _call(typing: Any, address: Any, points: Any, n: Any, d: Any, data: Any, out: Any) -> Any:
    """Call the kernel at that address."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = context.get_function_pointer_type(types.ExternalFunctionPointer(SIGNATURE, id))
        return builder.call(builder.inttoptr(arguments[0], kind), arguments[1:])

    return types.int32(types.intp, *SIGNATURE.args), emit


def _fold(combine: Any, term: Any, a: Any, b: Any = None) -> Any:
    def of_one(combine: Any, term: Any, a: Any, b: Any = None) -> Any:
        value = term(a[0])
        for j in range(1, len(a)):
            value = combine(value, term(a[j]))
        return value

    def of_two(combine: Any, term: Any, a: Any, b: Any = None) -> Any:
        value = term(a[0], b[0])
        for j in range(1, len(a)):
            value = combine(value, term(a[j], b[j]))
        return value

    return of_two if isinstance(b, types.Array) else of_one


def _sum_over(table: Any, term: Any, x: Any) -> Any:
    def loop(table: Any, term: Any, x: Any) -> Any:
        value = term(x, table[0])
        for i in range(1, len(table)):
            value += term(x, table[i])
        return value

    return loop


def _ldexp(x: Any, k: Any) -> Any:
    def scaled(x: Any, k: Any) -> Any:
        return np.ldexp(x, np.int32(np.fmax(k, -2000.0)))  # fmax drops NaN

    return scaled


doubles, at, row_of, call = map(intrinsic, (_doubles, _at, _row, _call))
overload(fold, jit_options=INLINED)(_fold)
overload(sum_over, jit_options=INLINED)(_sum_over)
overload(ldexp, jit_options=INLINED)(_ldexp)
for _function in SHARED:
    register_jitable(**INLINED)(_function)

"""How compiled code calls an objective that is machine code."""

import ctypes
from typing import Any

from fpso._compile.plan import BATCH, C_POINT, NUMBA_POINT, Native
from fpso._evaluate.native import CFunction, is_problem


def _is_jitted(fun: Any) -> bool:
    return type(fun).__module__.startswith("numba.") and hasattr(fun, "overloads")


def is_machine_code(fun: Any, batch: bool) -> bool:
    return is_problem(fun) or (not batch and (isinstance(fun, CFunction) or _is_jitted(fun)))


def native_of(fun: Any) -> Native:
    """How compiled code can call such an objective; through Python, if its types do not fit."""
    if is_problem(fun):
        return Native(BATCH, *fun.compiled())
    if isinstance(fun, CFunction):
        return Native(C_POINT, ctypes.cast(fun._function, ctypes.c_void_p).value or 0)
    from numba import types

    for vector in (types.float64[::1], types.float64[:]):
        compiled = fun.overloads.get((vector,))
        if compiled and not compiled.objectmode and compiled.signature.return_type == types.float64:
            name = compiled.fndesc.llvm_func_name
            if address := compiled.library.get_pointer_to_function(name):
                return Native(NUMBA_POINT, address)
    return Native()

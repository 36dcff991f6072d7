"""How compiled code calls an objective that is machine code."""

import ctypes
import inspect
from typing import Any, NamedTuple

import numpy as np

from fpso._core.elementwise import Array
from fpso._evaluate.native import CFunction, is_problem

IN_PYTHON, BATCH, C_POINT, NUMBA_POINT = range(4)


class Native(NamedTuple):
    """An objective that compiled code can call: how, and where in this process."""

    convention: int = IN_PYTHON
    address: int = 0
    data: Array = np.zeros(1)


def _is_jitted(fun: Any) -> bool:
    return type(fun).__module__.startswith("numba.") and hasattr(fun, "overloads")


def is_machine_code(fun: Any, batch: bool) -> bool:
    return is_problem(fun) or (not batch and (isinstance(fun, CFunction) or _is_jitted(fun)))


def native_of(fun: Any, cached_only: bool) -> Native:
    """How compiled code can call such an objective; through Python, if its types do not fit.

    With `cached_only`, a problem that would have to be compiled raises LookupError.
    """
    if is_problem(fun):
        can_refuse = cached_only and "cached_only" in inspect.signature(fun.compiled).parameters
        address, data = fun.compiled(cached_only=True) if can_refuse else fun.compiled()
        return Native(BATCH, address, np.array(data, np.float64))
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

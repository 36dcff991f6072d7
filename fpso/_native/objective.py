"""Objectives that machine code can call by itself."""

import ctypes
import functools
import warnings
from typing import Any, NamedTuple

import numpy as np

from fpso._compile.objectives import address_of_jitted, is_jitted
from fpso._core.elementwise import Array
from fpso._evaluate.native import CFunction, is_problem
from fpso._evaluate.objective import Objective

BATCH, C_POINT, NUMBA_POINT = range(3)  # as in runtime.c


class Direct(NamedTuple):
    """How machine code calls an objective, where that is in this process, and the value's sign."""

    data: Array
    convention: int
    address: int
    sign: float


def direct_call(objective: Objective) -> Direct | None:
    """None for one that needs Python, and for a numba function before its first call."""
    fun = objective.fun
    if not objective.plain or objective.args:
        return None
    convention, address, data = NUMBA_POINT, 0, np.zeros(1)
    if is_problem(fun):
        convention, (address, data) = BATCH, _of_problem(fun)
    elif isinstance(fun, CFunction):
        convention, address = C_POINT, ctypes.cast(fun._function, ctypes.c_void_p).value or 0
    elif is_jitted(fun) and not objective.batch:
        address = address_of_jitted(fun)
    return Direct(data, convention, address, objective.sign) if address else None


def _of_problem(problem: Any) -> tuple[int, Any]:
    can_refuse = "cached_only" in (getattr(problem.compiled, "__kwdefaults__", None) or ())
    try:
        address, data = problem.compiled(cached_only=True) if can_refuse else problem.compiled()
    except LookupError as error:
        _warn_once(str(error))
        return 0, None
    return address, data


@functools.cache
def _warn_once(cause: str) -> None:
    warnings.warn(f"the problem runs in NumPy, with the same results: {cause}", stacklevel=2)

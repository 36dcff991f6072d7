"""Objectives that are machine code: a C function, a numba function or a built-in problem."""

import ctypes
import os
from typing import Any

import numpy as np


class CFunction:
    """An objective that is a C function, `double f(const double *x, int n)`, in a shared library.

    `library` is the library's path, and `name` is the function's name. The function gets a point's
    `n` coordinates, and returns its value. Each worker loads the library from the same path. A call
    releases Python's global interpreter lock, so several threads can make calls at once.
    """

    def __init__(self, library: str | os.PathLike[str], name: str = "f") -> None:
        self.library, self.name = os.path.abspath(library), name
        if not os.path.isfile(self.library):
            raise FileNotFoundError(f"there is no library {self.library}; give the file's path")
        try:
            self._function = ctypes.CDLL(self.library)[name]
        except OSError as error:
            advice = "build it with `cc -O2 -shared -fPIC`"
            raise ValueError(f"{self.library} could not be loaded: {error}; {advice}") from None
        except AttributeError:
            advice = 'check the name; it must not be static, and in C++ it needs extern "C"'
            raise ValueError(f"{self.library} has no function {name!r}; {advice}") from None
        self._function.restype = ctypes.c_double
        self._function.argtypes = ctypes.c_void_p, ctypes.c_int

    def __call__(self, x: Any) -> float:
        """Return the value at the point `x`, which is a sequence or a dict of numbers."""
        point = np.array(list(x.values()) if isinstance(x, dict) else x, dtype=np.float64)
        if point.ndim != 1:
            raise ValueError(f"{self!r} takes one point, not an array of shape {point.shape}")
        return float(self._function(point.ctypes.data, len(point)))

    def __reduce__(self) -> tuple[Any, ...]:
        return CFunction, (self.library, self.name)

    def __repr__(self) -> str:
        return f"CFunction({self.library!r}, {self.name!r})"


def is_problem(fun: Any) -> bool:
    """Whether this is a problem record: it brings its box, and takes a point or a batch."""
    has_box = hasattr(fun, "bounds") and hasattr(fun, "start_range")
    return has_box and (hasattr(fun, "compiled") or hasattr(fun, "objectives"))

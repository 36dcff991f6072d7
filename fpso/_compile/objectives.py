"""Finding the machine code of a user's numba function."""

from typing import Any


def is_jitted(fun: Any) -> bool:
    return type(fun).__module__.startswith("numba.") and hasattr(fun, "overloads")


def address_of_jitted(fun: Any) -> int:
    """That of its version from a vector to a float, or 0 if it has not compiled such a one."""
    from numba import types

    for vector in (types.float64[::1], types.float64[:]):
        compiled = fun.overloads.get((vector,))
        if compiled and not compiled.objectmode and compiled.signature.return_type == types.float64:
            return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))
    return 0

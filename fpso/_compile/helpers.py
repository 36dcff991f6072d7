"""A compiler that stops at LLVM's intermediate code.

numba optimises every function, together with all that it calls, and makes machine code of it. So a
helper five calls deep is optimised six times. These are left as they are until their unit is made.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _WithoutEnvironments:
    """A code generator, for a function that has no address at which to keep Python's objects."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: object) -> None:
        pass


class Unfinished(JITCodeLibrary):  # type: ignore[misc]
    """A library that is neither linked to those that it calls, nor optimised, nor loaded."""

    @property
    def codegen(self) -> Any:
        return _WithoutEnvironments(self._codegen)

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    def _get_module_for_linking(self) -> Any:
        """A new module with its own functions, and with each that they call once."""
        module = self._final_module.clone()
        for library in reversed(_callees_first(self, {})[:-1]):  # LLVM drops what nothing calls yet
            module.link_in(JITCodeLibrary._get_module_for_linking(library), preserve=True)
        for function in module.functions:
            if not function.is_declaration and function.linkage.name == "external":
                function.linkage = "linkonce_odr"
        return module


def _callees_first(library: Any, found: dict[Any, None]) -> list[Any]:
    """The library and all below it, each after those that it calls."""
    for callee in library._linking_libraries if isinstance(library, Unfinished) else ():
        if callee not in found:
            _callees_first(callee, found)
    found[library] = None
    return list(found)


class HelperCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = Unfinished(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)

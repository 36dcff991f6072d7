"""Units that the package does not ship: compiled at their first use, and kept on disk."""

import contextlib
import functools
import json
import os
import tempfile
import threading
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from llvmlite import binding

from fpso._compile.units import Unit

# A function that takes Python's lock, as one that prints does, needs numba's own loader.
_CALLS_PYTHON = "numba_gil_ensure"
_RUNTIME = "fpso_incref", "fpso_decref"  # code may need these without declaring them

_lock = threading.Lock()
_loaded: dict[str, tuple[int, object]] = {}


def entry_of(unit: Unit, digest: str, in_runtime: Callable[[str], int]) -> int:
    """The address of the unit's entry, or 0 if it has to run in Python."""
    with _lock:
        if digest not in _loaded:
            _loaded[digest] = _load(digest, *_code_of(unit, digest), in_runtime)
        return _loaded[digest][0]


def _code_of(unit: Unit, digest: str) -> tuple[bytes, list[str]]:
    path = _folder() / f"{digest}-{_processor()}"
    with contextlib.suppress(OSError):
        check, _, content = path.read_bytes().partition(b"\n")
        if check == b"%d" % zlib.crc32(content):
            needs, _, data = content.partition(b"\n")
            return data, json.loads(needs)
    from fpso._compile.code import stage_code

    code = stage_code(unit, [digest], is_shared=False)
    if code.is_portable:
        content = json.dumps(code.needs).encode() + b"\n" + code.data
        with contextlib.suppress(OSError):  # it is then compiled again by the next process
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=path.parent) as folder:
                (new := Path(folder, "new")).write_bytes(b"%d\n" % zlib.crc32(content) + content)
                new.replace(path)
    return code.data, code.needs


def _folder() -> Path:
    home = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    return Path(home or os.path.expanduser("~/.cache"), "fpso")


@functools.cache
def _processor() -> str:
    names = [os.environ.get(f"NUMBA_CPU_{part}") for part in ("NAME", "FEATURES")]
    text = binding.get_process_triple(), binding.get_host_cpu_features().flatten(), names
    return f"{zlib.crc32(repr(text).encode()):08x}"


def _load(symbol: str, data: bytes, needs: list[str], in_runtime: Callable[[str], int]) -> Any:
    """The symbol's address, and what keeps it valid."""
    if _CALLS_PYTHON in needs:
        return 0, None
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        jit=True
    )
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    for name in *_RUNTIME, *(name for name in needs if name.startswith("fpso_")):
        binding.add_symbol(name, in_runtime(name))
    if not all(map(binding.address_of_symbol, needs)):
        from fpso._compile.code import expose_numbas_helpers

        expose_numbas_helpers()
    if not all(map(binding.address_of_symbol, needs)):  # LLVM would end the process
        return 0, None
    engine.add_object_file(binding.ObjectFileRef.from_data(data))
    engine.finalize_object()
    return engine.get_function_address(symbol), engine

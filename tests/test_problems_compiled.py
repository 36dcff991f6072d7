"""The C functions: their bits, and their cache on disk."""

import ctypes
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from test_problems import NAMES, awkward_points, bits

import problems

POINTER, INTEGER = ctypes.c_void_p, ctypes.c_int64
KERNEL = ctypes.CFUNCTYPE(ctypes.c_int32, POINTER, INTEGER, INTEGER, POINTER, POINTER)


def call(problem, points):
    address, data = problem.compiled()
    scratch, out = np.array(points, float), np.full(len(points), 12345.0)
    status = KERNEL(address)(scratch.ctypes.data, *scratch.shape, data.ctypes.data, out.ctypes.data)
    return status, out


@pytest.mark.parametrize("name", NAMES)
def test_compiled_and_numpy_bits_are_equal(name):
    usual = problems.get(name)
    others = [problems.get(name, d) for d in (2, 7, 600)] if usual.dimensions == 30 else []
    moved = [problems.transform(usual, 1, shift=s, rotate=r) for s, r in [(1, 0), (0, 1), (1, 1)]]
    for problem in usual, *others, *moved:
        points = np.vstack([awkward_points(problem), problem.minimizer])
        for batch in points, points[:1], points[:0]:
            status, values = call(problem, batch)
            assert (status, bits(values)) == (0, bits(problem(batch)))


@pytest.mark.parametrize("name", ["f1", "f8"])
def test_a_wrong_dimension_is_refused(name):
    for problem in problems.get(name), problems.transform(problems.get(name), 1):
        status, out = call(problem, np.zeros((1, 3)))
        assert (status, out[0]) == (1, 12345.0)


# One process imports a copy of the package again and again, since starting numba takes seconds.
SCRIPT = """
import ctypes, pathlib, shutil, sys, numpy

def report():
    for name in [name for name in sys.modules if name.startswith("problems")]:
        del sys.modules[name]
    import problems
    address, data = problems.get("himmelblau").compiled()
    x, out, p, i = numpy.zeros(2), numpy.zeros(1), ctypes.c_void_p, ctypes.c_int64
    kernel = ctypes.CFUNCTYPE(ctypes.c_int32, p, i, i, p, p)(address)
    kernel(x.ctypes, 1, 2, data.ctypes, out.ctypes)
    print(out[0], problems._compiled._kernels["himmelblau"].cache_hits)

cache, formulas = pathlib.Path("problems/__pycache__"), pathlib.Path("problems/_formulas.py")
report()
report()
formulas.write_bytes(formulas.read_bytes().replace(b"- 7.0", b"- 8.0"))
report()
for file in cache.glob("*.nbc"):
    file.write_bytes(file.read_bytes()[:100])
report()
shutil.rmtree(cache)
cache.write_text("a file in the folder's place stops root too")
report()
"""


def test_the_cache_is_used_unless_it_is_stale_damaged_or_unwritable(tmp_path):
    source, ignore = Path(problems.__file__).parent, shutil.ignore_patterns("__pycache__")
    shutil.copytree(source, tmp_path / "problems", ignore=ignore)
    home = tmp_path / "home"
    home.write_text("not a folder")
    env = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_")}
    env |= {"HOME": str(home), "XDG_CACHE_HOME": str(home)}
    command = [sys.executable, "-B", "-c", SCRIPT]
    lines = subprocess.check_output(command, cwd=tmp_path, env=env, text=True).splitlines()
    assert lines == ["170.0 0", "170.0 1", "185.0 0", "185.0 0", "185.0 0"]

"""The C functions."""

import ctypes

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


def test_without_machine_code_the_function_calls_numpy(monkeypatch):
    monkeypatch.setattr("problems._compiled._library", lambda: None)
    problem = problems.transform(problems.get("f9", 4), 1)
    points = awkward_points(problem)
    status, values = call(problem, points)
    assert (status, bits(values)) == (0, bits(problem(points)))
    assert call(problem, np.zeros((1, 3)))[0] == 1
    with pytest.raises(LookupError, match="install fpso from source"):
        problem.compiled(cached_only=True)

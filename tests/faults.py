"""Objectives that fail.

A worker imports the module of each function that it is sent. This one is apart from the tests, so
that the replacement of a dead worker does not import pytest.
"""

import ctypes
import faulthandler
import time

import numpy as np
from support import append, first_time, sphere

import fpso


def throw():
    raise ArithmeticError("diverged")


def segfault():
    faulthandler.disable()
    ctypes.string_at(0)


def hang():
    time.sleep(1000)


def failing_once(folder, faults, fun=sphere):
    def objective(x):
        for id in np.atleast_1d(fpso.evaluation().id).tolist():
            append(folder / "calls", id)
            if id in faults and first_time(folder / f"failed-{id}"):
                x[:] = 0.0
                faults[id]()
        return fun(x)

    return objective


def guilty(fault, ids=(5, 30)):
    def objective(x):
        if np.isin(fpso.evaluation().id, ids).any():
            fault()
        return (x * x).sum(axis=-1)

    return objective

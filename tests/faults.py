"""Objectives that fail.

A worker imports the module of each function that it is sent. This one is apart from the tests, so
that the replacement of a dead worker does not import pytest.
"""

import ctypes
import faulthandler
import os
import signal
import subprocess
import time

import numpy as np
from support import append, first_time, rastrigin, sphere

import fpso


def throw():
    raise ArithmeticError("diverged")


def die():
    os._exit(1)


def kill():
    os.kill(os.getpid(), signal.SIGKILL)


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


def until(id, fun=rastrigin):
    def objective(x):
        if fpso.evaluation().id == id:
            raise KeyboardInterrupt
        return fun(x)

    return objective


def slowly(fun):
    def objective(x):
        time.sleep(0.02)
        return fun(x)

    return objective


def with_a_child(pids, fault):
    def objective(x):
        append(pids, os.getpid())
        append(pids, subprocess.Popen(["sleep", "1000"]).pid)
        fault()

    return objective


def stage_that_dies_outside(parent):
    return lambda key, swarm: swarm if os.getpid() == parent else die()

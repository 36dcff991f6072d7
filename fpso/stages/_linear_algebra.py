"""What stages that do matrix work share, so that their bits depend on neither threads nor units."""

import contextlib

import numpy as np

from fpso._core.box import Box
from fpso._core.elementwise import Array
from fpso._core.swarm import Swarm


def one_thread(swarm: Swarm) -> contextlib.AbstractContextManager[None]:
    return contextlib.nullcontext() if swarm._scope is None else swarm._scope.one_thread


def relative(steps: Array, box: Box) -> Array:
    """Steps as shares of the box's width, without the fixed variables."""
    if box._free_count < steps.shape[-1]:
        steps = np.ascontiguousarray(steps[..., box.width > 0])
    return steps / box._free_width


def absolute(shares: Array, box: Box) -> Array:
    """The inverse of `relative`."""
    if shares.shape[-1] == box.dimensions:
        return shares * box._free_width
    steps = np.zeros((*shares.shape[:-1], box.dimensions))
    steps[..., box.width > 0] = shares
    return steps * box.width

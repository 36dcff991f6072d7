"""Parallel particle swarm optimisation in functional style."""

from fpso import stages, strategies
from fpso._api.pso import pso
from fpso._records.keys import fold, key, normal, split, uniform
from fpso._records.particle import Particle
from fpso._records.swarm import Swarm
from fpso.stages import Strategy

__all__ = [
    "Particle",
    "Strategy",
    "Swarm",
    "fold",
    "key",
    "normal",
    "pso",
    "split",
    "stages",
    "strategies",
    "uniform",
]

"""Stages of every kind that opt in to compilation, as a user would write them."""

from typing import NamedTuple

import numpy as np

import fpso
from fpso import stages


class Heat(NamedTuple):
    level: float
    idle: np.ndarray


def halved(x):
    return x / 2


def _cool(key, swarm, heat, rate: stages.Coefficient):
    level, idle = heat.get(swarm)
    idle = np.where(swarm.improved, 0, idle + 1)
    return heat.set(swarm, Heat(level * stages.current(rate, swarm), idle))


def _kick(key, swarm, neighbours, velocity, heat):
    inner, noise, whom = fpso.split(key, 3)
    level, idle = heat.get(swarm)
    v = velocity(inner, swarm, neighbours) + level * fpso.gaussian(noise, swarm.position.shape)
    v[fpso.integers(whom, 0, len(swarm)), 0] += halved(idle.max()) * swarm.box.width[0] / 100
    return v / (1 + stages.row_sums(v * v) / 1e6)


@stages.stage
def annealed(velocity, rate=0.9):
    heat = stages.State(Heat, lambda swarm: Heat(1.0, np.zeros(len(swarm), int)), "idle")
    rule = stages.compilable(_kick, velocity=velocity, heat=heat)
    return stages.Parts(rule, stages.compilable(_cool, heat=heat, rate=rate))


@stages.compilable
def go_home(key, swarm):
    """Its position and its personal best are then one array."""
    return swarm.replace(position=swarm.best_position) if swarm.iteration % 3 == 0 else swarm


@stages.compilable
def also_ties(swarm, told):
    return swarm.replace(improved=swarm.improved | (swarm.value == swarm.best_value))


def composed():
    """Compiled stages of the user's, built-in ones, and a callback that resizes the swarm."""
    velocity = stages.speed_limit(annealed(stages.inertia(), stages.linear(0.9, 0.5)))
    strategy = fpso.Strategy(
        topology=stages.adaptive_random(), velocity=velocity, adapt=[go_home], learn=also_ties
    )
    return stages.restarting(strategy, patience=3)

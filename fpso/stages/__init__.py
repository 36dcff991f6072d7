"""The parts of a strategy. Each factory here returns a pure function; so may any of yours.

| stage | takes | returns |
|---|---|---|
| start | key, n, box | (n, d) positions |
| first velocity | key, position, box | (n, d) velocities |
| topology | key, swarm | (n, k) or (1, k) indices of neighbours |
| guide | key, swarm, neighbours | (n, d) or (1, d) points |
| velocity | key, swarm, neighbours | (n, d) velocities |
| boundary | key, position, velocity, box | position, velocity |
| adapt | key, swarm | swarm |
| coefficient | progress, from 0 to 1 | a number |
"""

from fpso.stages._boundary import absorb, clamp, reflect, resample, wrap
from fpso.stages._coefficient import current, exponential, linear
from fpso.stages._guide import best_neighbour, remembered
from fpso.stages._stage import stage
from fpso.stages._start import (
    at_rest,
    from_far_bound,
    half_difference,
    latin_hypercube,
    random_velocity,
    uniform,
    within,
)
from fpso.stages._strategy import Strategy
from fpso.stages._topology import (
    adaptive_random,
    global_best,
    nearest,
    neighbour_list,
    ring,
    von_neumann,
)
from fpso.stages._velocity import constriction, fully_informed, inertia, speed_limit

__all__ = [
    "Strategy",
    "absorb",
    "adaptive_random",
    "at_rest",
    "best_neighbour",
    "clamp",
    "constriction",
    "current",
    "exponential",
    "from_far_bound",
    "fully_informed",
    "global_best",
    "half_difference",
    "inertia",
    "latin_hypercube",
    "linear",
    "nearest",
    "neighbour_list",
    "random_velocity",
    "reflect",
    "remembered",
    "resample",
    "ring",
    "speed_limit",
    "stage",
    "uniform",
    "von_neumann",
    "within",
    "wrap",
]

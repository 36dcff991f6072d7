"""The parts of a strategy. Each factory here returns a pure function; so may any of yours.

| stage | takes | returns |
|---|---|---|
| start | key, n, box | (n, d) positions |
| first velocity | key, position, box | (n, d) velocities |
| topology | key, swarm | (n, k) or (1, k) indices of neighbours |
| guide | key, swarm, neighbours | (n, d) or (1, d) points |
| velocity | key, swarm, neighbours | (n, d) velocities |
| position | key, swarm, neighbours, velocity | (n, d) positions |
| boundary | key, position, velocity, box | position, velocity |
| adapt | key, swarm | swarm |
| learn | swarm, told | swarm |
| migration | key, islands | islands |
| coefficient | progress, from 0 to 1 | a number |
"""

from fpso._core.tables import row_sums
from fpso.stages._boundary import absorb, clamp, rebound, reflect, resample, wrap
from fpso.stages._centre import attraction, forgetting, small_swarm, weighted_centre
from fpso.stages._coefficient import current, exponential, linear
from fpso.stages._comprehensive import comprehensive_learning
from fpso.stages._guide import best_neighbour, remembered
from fpso.stages._kernel import compilable
from fpso.stages._kinds import (
    Adapt,
    Boundary,
    Coefficient,
    FirstVelocity,
    Guide,
    Known,
    Learn,
    Position,
    Start,
    Topology,
    Velocity,
)
from fpso.stages._migration import Migration, migrate_all, migrate_along, migrate_best, migrate_ring
from fpso.stages._position import gaussian_sampling
from fpso.stages._probes import axis_probes
from fpso.stages._quadratic import quadratic_steering
from fpso.stages._restart import restart, restarting
from fpso.stages._stage import Parts, stage
from fpso.stages._start import (
    at_rest,
    from_far_bound,
    full_difference,
    half_difference,
    latin_hypercube,
    random_velocity,
    uniform,
    within,
)
from fpso.stages._state import State
from fpso.stages._strategy import Strategy
from fpso.stages._topology import (
    adaptive_random,
    global_best,
    nearest,
    neighbour_list,
    ring,
    von_neumann,
)
from fpso.stages._turbulence import turbulence
from fpso.stages._velocity import (
    constriction,
    fully_informed,
    hypersphere,
    inertia,
    no_velocity,
    speed_limit,
)

__all__ = [
    "Adapt",
    "Boundary",
    "Coefficient",
    "FirstVelocity",
    "Guide",
    "Known",
    "Learn",
    "Migration",
    "Parts",
    "Position",
    "Start",
    "State",
    "Strategy",
    "Topology",
    "Velocity",
    "absorb",
    "adaptive_random",
    "at_rest",
    "attraction",
    "axis_probes",
    "best_neighbour",
    "clamp",
    "compilable",
    "comprehensive_learning",
    "constriction",
    "current",
    "exponential",
    "forgetting",
    "from_far_bound",
    "full_difference",
    "fully_informed",
    "gaussian_sampling",
    "global_best",
    "half_difference",
    "hypersphere",
    "inertia",
    "latin_hypercube",
    "linear",
    "migrate_all",
    "migrate_along",
    "migrate_best",
    "migrate_ring",
    "nearest",
    "neighbour_list",
    "no_velocity",
    "quadratic_steering",
    "random_velocity",
    "rebound",
    "reflect",
    "remembered",
    "resample",
    "restart",
    "restarting",
    "ring",
    "row_sums",
    "small_swarm",
    "speed_limit",
    "stage",
    "turbulence",
    "uniform",
    "von_neumann",
    "weighted_centre",
    "within",
    "wrap",
]

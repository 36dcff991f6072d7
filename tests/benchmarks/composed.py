"""One core: composed strategies against `classic`, and an asynchronous move."""

import numpy as np
from harness import BOUNDS, classic, race, table

import executors
import fpso
import problems
from fpso import Strategy, stages, strategies

ITERATIONS = 4000


def kicked(key, swarm, neighbours, velocity, size):
    inner, kick = fpso.split(key)
    noise = fpso.gaussian(kick, swarm.position.shape)
    return velocity(inner, swarm, neighbours) + size * swarm.box.width * noise


def entrants():
    inertia = stages.inertia()

    def damped(key, swarm, neighbours):
        return np.clip(0.99 * inertia(key, swarm, neighbours), -1.0, 1.0)

    return {
        "`classic`": "classic",
        "with restarts": stages.restarting(strategies.classic(), growth=1),
        "with `adaptive_random`": Strategy(topology=stages.adaptive_random()),
        "fully informed on a ring": Strategy(
            topology=stages.ring(), velocity=stages.fully_informed()
        ),
        **{f"`{name}`": name for name in ("clpso", "bare_bones", "spso2011", "trento")},
        "a NumPy function around `inertia`": Strategy(velocity=damped),
        "a `compilable` stage that adds normal noise to `inertia`": Strategy(
            velocity=stages.compilable(kicked, velocity=inertia, size=1e-3)
        ),
    }


def compositions():
    problem = problems.transform(problems.get("f9"), seed=1, rotate=False)

    def run(strategy, compiled, iterations):
        options = {"strategy": strategy, "compiled": compiled, "iterations": iterations}
        return lambda seed: classic(problem, seed=seed, **options).fun

    named, short = entrants(), ITERATIONS // 10
    fast, _ = race({name: run(s, None, ITERATIONS) for name, s in named.items()}, rounds=9)
    slow, values = race({name: run(s, False, short) for name, s in named.items()}, rounds=3)
    _, again = race({name: run(s, None, short) for name, s in named.items()}, rounds=3)
    base = fast["`classic`"] / ITERATIONS
    rows = [
        (
            name,
            f"{1e6 * fast[name] / ITERATIONS:.1f}",
            f"{fast[name] / ITERATIONS / base:.2f}",
            f"{slow[name] / short / base:.0f}",
            values[name] == again[name],
        )
        for name in named
    ]
    header = ["", "µs an iteration", "time over `classic`", "in NumPy", "equal results"]
    table("Composed strategies on shifted f9", header, rows)


def moves():
    """The objective costs about 1 µs, so this is what the library spends on an evaluation."""
    evaluations = 20_000

    def run(strategy, particles):
        options = {"strategy": strategy, "particles": particles, "evaluations": evaluations}
        schedule = executors.asynchronous(4)
        return lambda seed: (
            classic(lambda x: x @ x, BOUNDS, seed=seed, schedule=schedule, **options).fun
        )

    names, sizes = ("classic", "default"), (100, 1000)
    seconds, _ = race({(name, size): run(name, size) for name in names for size in sizes})
    rows = [(n, *(f"{1e6 * seconds[n, size] / evaluations:.0f}" for size in sizes)) for n in names]
    table("An asynchronous evaluation, in µs", ["", "100 particles", "1,000 particles"], rows)


SECTIONS = [compositions, moves]

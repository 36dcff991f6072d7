"""The calls behind the samples in samples/code-1, which hold users' code in each of its forms.

Release 1 made the samples by running this file. Their digests cover its code: do not change it.
"""

import json
import sys
from pathlib import Path

import fpso
from fpso import fold, stages, stop, studies, uniform

BOX = [(-5.0, 5.0)] * 2
BASE = fpso.strategies.trento()


def bowl(x):
    return float((x * x).sum()) + uniform(fpso.evaluation().seed) / 100


def damped(velocity, share):
    return lambda key, swarm, neighbours: share * velocity(key, swarm, neighbours)


def through_a_global(key, swarm, neighbours):
    return 0.9 * BASE.velocity(key, swarm, neighbours)


@stages.stage
def cooling(velocity, rate=0.9):
    def update(key, swarm):
        return swarm.remember(heat=rate * swarm.memory.get("heat", 1.0))

    return lambda key, swarm, n: swarm.memory["heat"] * velocity(key, swarm, n), update


class Shaken:
    def __init__(self, width):
        self.width = width

    def __call__(self, key, swarm, neighbours):
        noise = uniform(fold(key, 0), swarm.position.shape) - 0.5
        return swarm.best.position - swarm.position + self.width * noise


def is_late(result):
    return result.nit >= 7


def methods(c1=2, width=0.5):
    """Those whose names begin with "around" hold something of fpso's within the user's code."""
    return {
        "numbers": {"strategy": fpso.strategies.classic(c1=c1)},
        "own stage": {"strategy": fpso.Strategy(velocity=cooling(stages.inertia(c1=c1)))},
        "object": {"strategy": fpso.Strategy(velocity=stages.speed_limit(Shaken(width), share=c1))},
        "around a stage": {"strategy": fpso.Strategy(velocity=damped(stages.inertia(c1=c1), 0.9))},
        "around own stage": {
            "strategy": fpso.Strategy(velocity=damped(cooling(stages.inertia()), 0.9))
        },
        "around a strategy": {"strategy": BASE.replace(velocity=through_a_global)},
        "when": {"strategy": "classic", "stop": stop.when(is_late) | stop.stall(50)},
    }


def solve(method, iterations, **options):
    return fpso.minimize(bowl, BOX, seed=1, particles=4, iterations=iterations, **method, **options)


def study(chosen, seeds, path):
    return studies.run({"bowl": (bowl, BOX)}, chosen, seeds, path=path, particles=4, iterations=9)


def file_of(name):
    return name.replace(" ", "-") + ".ckpt"


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for name, method in methods().items():
        solve(method, 4, checkpoint=folder / file_of(name))
    study(methods(), 1, folder / "all.study")
    results = {name: solve(method, 9).fun for name, method in methods().items()}
    runs = [run.fun for run in study(methods(), 2, None).runs]
    (folder / "results.json").write_text(json.dumps({"checkpoints": results, "study": runs}) + "\n")

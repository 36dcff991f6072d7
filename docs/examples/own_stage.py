"""Write two stages of your own, and compose them with built-in ones into a strategy.

A stage is a pure function. It draws its randomness from the key that it is given, and keeps its
state in the swarm. That is all it takes to get the same bits on any executor.
"""

import numpy as np

import executors
import fpso
import problems
from fpso import stages


@stages.stage
def kicked(velocity, size):
    """A combinator: now and then, add a long jump along one axis to any velocity stage."""

    def move(key, swarm, neighbours):
        inner, chance, jump = fpso.split(key, 3)
        shape = swarm.position.shape
        chosen = fpso.uniform(chance, shape) < 0.5 / swarm.box.dimensions
        kick = size * swarm.box.width * fpso.normal(jump, shape)
        return velocity(inner, swarm, neighbours) + np.where(chosen, kick, 0.0)

    return move


def go_home(key, swarm):
    """A plain function is a stage too. This one starts each move from the personal best."""
    return swarm.replace(position=swarm.best_position, velocity=np.zeros_like(swarm.velocity))


plain = fpso.strategies.classic()
strategy = plain.replace(velocity=kicked(plain.velocity, size=0.1), adapt=[go_home])

# Its variables are independent, which suits jumps along one axis.
problem = problems.transform(problems.get("rastrigin", 10), seed=1, rotate=False)
settings = {"iterations": 400, "seed": 1}

before = fpso.minimize(problem, strategy=plain, **settings)
after = fpso.minimize(problem, strategy=strategy, **settings)

# With islands, your stages are sent to the workers and run there.
settings |= {"strategy": strategy, "schedule": executors.islands(2, sync_every=100)}
here = fpso.minimize(problem, **settings)
with executors.Loky(2) as workers:
    there = fpso.minimize(problem, executor=workers, **settings)

print(strategy)
print(f"classic: {before.fun:.3g}; with the two stages: {after.fun:.3g}")
print("the same bits on two workers:", there.swarm == here.swarm)

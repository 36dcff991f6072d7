"""Runs whose seeded results are a promise to users, written with the public names of 1.0.0.

`samples/seeded-1.json` holds what 1.0.0 gave. Only exactly rounded arithmetic is used, so the
figures hold on any processor.
"""

import functools
import hashlib

import numpy as np

import executors
import fpso
from fpso import Strategy, stages, strategies

BOUNDS = [(-5.0, 9.0), (0.0, 1.0), (2.0, 2.0), (-300.0, 100.0), (-1.0, 1.0)]
ROWS = ("position", "velocity", "violation", "best_position", "best_value")


def bumpy(x):
    """Many minima, ties, a constraint, and a region of NaN where that holds."""
    z = (x - [1.0, 0.9, 2.0, -40.0, 0.3]) / [3.0, 0.3, 1.0, 70.0, 0.5]
    value = sum((z * z + 2 * np.abs(z - np.rint(z))).tolist())
    is_undefined = x[0] > 8 and x[4] <= 0.6
    return fpso.Outcome(np.nan if is_undefined else np.floor(value * 64) / 64, [x[4] - 0.6])


@stages.stage
def heated(velocity, share):
    def update(key, swarm):
        return swarm.remember(
            heat=(0.8 + 0.1 * fpso.uniform(key)) * swarm.memory.get("heat", share)
        )

    def rule(key, swarm, neighbours):
        first, second = fpso.split(key)
        noise = (fpso.uniform(second, swarm.position.shape) - 0.5) * swarm.box.width
        return velocity(first, swarm, neighbours) + swarm.memory["heat"] * noise

    return rule, update


def shed(key, swarm):
    return swarm.take(swarm.ranking()[: max(4, len(swarm) - (swarm.iteration % 7 == 0))])


def refresh_one(key, swarm):
    chosen = np.arange(len(swarm)) == swarm.iteration % len(swarm)
    anywhere = swarm.box.low + fpso.uniform(key, swarm.position.shape) * swarm.box.width
    return swarm.replace(position=np.where(chosen[:, None], anywhere, swarm.position), fresh=chosen)


def damped(rule, share, key, swarm, neighbours):
    return share * rule(key, swarm, neighbours)


def closures():
    links, late = stages.adaptive_random(2), heated(stages.constriction(), 0.2)
    early = stages.inertia(guide=stages.remembered(links))

    def switching(key, swarm, neighbours):
        return (late if swarm.iteration > 12 else early)(key, swarm, neighbours)

    return Strategy(topology=lambda key, swarm: links(key, swarm), velocity=switching)


LINKS = stages.adaptive_random()
STRATEGIES = {
    **{name: strategies.get(name) for name in ("classic", "rabanal", "trento", "zhi")},
    "restarts": stages.restarting(strategies.classic(), patience=3),
    "trento restarts": stages.restarting(strategies.trento(), growth=1.5, patience=2),
    "random links": Strategy(topology=stages.adaptive_random(), boundary=stages.resample()),
    "equal links": Strategy(
        topology=stages.adaptive_random(),
        velocity=stages.inertia(guide=stages.remembered(stages.adaptive_random())),
    ),
    "informed ring": Strategy(
        topology=stages.ring(), velocity=stages.fully_informed(), boundary=stages.reflect()
    ),
    "informed by all": Strategy(velocity=stages.fully_informed(factors="particle")),
    "schedules": Strategy(
        start=stages.latin_hypercube(),
        first_velocity=stages.random_velocity(2.0),
        topology=stages.von_neumann(),
        velocity=stages.speed_limit(
            stages.constriction(kappa=stages.linear(1, 0.6)), lambda progress: 1 - progress / 2
        ),
        boundary=stages.wrap(),
    ),
    "flock": Strategy(
        topology=stages.ring(2), velocity=stages.attraction(w=0.6), adapt=[stages.forgetting(2)]
    ),
    "own stage": Strategy(
        topology=stages.adaptive_random(), velocity=heated(stages.inertia(), 0.3)
    ),
    "own adapt": Strategy(topology=stages.adaptive_random(), adapt=[shed, refresh_one]),
    "own boundary": Strategy(boundary=lambda key, x, v, box: (x - v / 4, v / 2)),
    "closures": closures(),
    "global and partial": Strategy(
        topology=lambda key, swarm: LINKS(key, swarm),
        velocity=functools.partial(damped, heated(stages.inertia(), 0.1), 0.9),
    ),
}


def _shuffled(in_flight, count=1500):
    """An order of arrival in which tasks overtake each other."""
    ranks = (fpso.uniform(fpso.key(5), count) * in_flight).astype(int)
    return in_flight * (in_flight - 1) // 2 + ranks


SCHEDULES = {
    "synchronous": None,
    "par_list": executors.par_list(),
    "chunked": executors.chunked(size=5, round_robin=True),
    "islands": executors.islands(3, sync_every=[2, 7]),
    "weighted islands": executors.islands(speeds=[2, 1], sync_every=5),
    "one in flight": executors.asynchronous(1),
    "five in flight": executors.asynchronous(5),
    "overtaking": executors.asynchronous(replay=_shuffled(4, 300)),
}


def outcome(strategy, schedule, **options):
    result = fpso.minimize(
        bumpy,
        BOUNDS,
        strategy=STRATEGIES[strategy],
        schedule=SCHEDULES[schedule],
        particles=15,
        evaluations=600,
        seed=11,
        **options,
    )
    arrays = b"".join(getattr(result.swarm, name).tobytes() for name in ROWS)
    digest = hashlib.sha256(arrays + result.x.tobytes()).hexdigest()[:16]
    return f"{result.fun!r} after {result.nfev} in {result.nit}, {digest}"

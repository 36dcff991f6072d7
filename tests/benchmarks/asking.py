"""Ask and tell: the time of a point, also as a file grows, and quality in several ways of use."""

import dataclasses
import functools
import random
import statistics
import tempfile
import time
from pathlib import Path

from harness import race, table
from scoring import rows
from scoring.optimisers import with_fpso
from scoring.results import measured

import executors
import fpso

BOUNDS = [(-5, 5)] * 5


def sphere(x):
    return x @ x


class Sphere:
    """The same for pygmo, written out so that it pays for no further call."""

    def fitness(self, x):
        return [x @ x]

    def get_bounds(self):
        return [-5] * 10, [5] * 10


def one_at_a_time(rounds=100, width=64):
    import pygmo

    def in_pygmo(seed):
        population = pygmo.population(Sphere(), width, seed=seed)
        pygmo.algorithm(pygmo.pso(rounds - 1, seed=seed)).evolve(population)

    def asked_and_told(seed, singly=False, folder=None):
        path = folder and Path(folder, f"{seed}.ckpt")
        optimizer = fpso.Optimizer([(-5, 5)] * 10, path=path, seed=seed)
        for _ in range(rounds):
            if singly:
                for trial in optimizer.ask(width):
                    optimizer.tell(trial.id, sphere(trial.x))
            else:
                optimizer.tell({trial.id: sphere(trial.x) for trial in optimizer.ask(width)})

    def asynchronous(strategy, seed):
        options = {"strategy": strategy, "evaluations": rounds * width, "seed": seed}
        fpso.minimize(sphere, [(-5, 5)] * 10, schedule=executors.asynchronous(4), **options)

    with tempfile.TemporaryDirectory() as folder:
        entrants = {
            "pygmo's PSO": in_pygmo,
            "asynchronous, the default": functools.partial(asynchronous, "default"),
            "asynchronous, `classic`": functools.partial(asynchronous, "classic"),
            "a round told in one call": asked_and_told,
            "each trial told in its own call": functools.partial(asked_and_told, singly=True),
            "a round told in one call, with a file": functools.partial(
                asked_and_told, folder=folder
            ),
        }
        seconds, _ = race(entrants, rounds=15)
    peer = seconds["pygmo's PSO"]
    rows = [(n, f"{1e6 * s / rounds / width:.1f}", f"{s / peer:.1f}") for n, s in seconds.items()]
    header = "", "microseconds a point", "over pygmo's"
    table(f"A point in 10-D with its evaluation. An optimizer has rounds of {width}", header, rows)


def grown(path, sizes, width=1000):
    """At each size: the seconds so far, and those of a further round from a new object."""
    noise, spent = random.Random(1), 0.0
    opened = functools.partial(fpso.Optimizer, BOUNDS, path=path, seed=1, particles=100)
    optimizer = opened()
    for before, size in zip([0, *sizes], sizes, strict=False):
        began = time.perf_counter()
        for _ in range((size - before) // width):
            optimizer.tell({t.id: t.x @ t.x + noise.random() for t in optimizer.ask(width)})
        spent += time.perf_counter() - began
        rounds = []
        for _ in range(5 if path else 0):
            began = time.perf_counter()
            later = opened()
            later.tell({trial.id: 1.0 for trial in later.ask(8)})
            assert later.result.success and not later.pending
            rounds.append(time.perf_counter() - began)
        yield spent, rounds and f"{1000 * sorted(rounds)[2]:.0f}"


def optimizer_growth(sizes=(10_000, 100_000, 1_000_000)):
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, path in {"no path": None, "a file": Path(folder, "lab.ckpt")}.items():
            last = None
            for size, (spent, again) in zip(sizes, grown(path, sizes), strict=True):
                growth = f"{spent / last:.1f}" if last else ""
                megabytes = f"{path.stat().st_size / 1e6:.0f}" if path else ""
                rows.append((name, f"{size:,}", f"{spent:.1f}", growth, again or "", megabytes))
                last = spent
    header = "kept in", "trials", "seconds", "growth", "ms to open, ask 8 and tell", "MB"
    table("An optimizer in 5-D, in rounds of 1,000", header, rows)


def used(width, back=None, lost=0, **options):
    """Keeps `width` trials out. Each turn some come `back`, in any order, and some are `lost`."""

    def optimise(attempt, row):
        optimizer, out = fpso.Optimizer(attempt.problem.bounds, seed=attempt.seed, **options), []
        order = random.Random(attempt.seed)
        while not attempt.finished:
            out += optimizer.ask(width - len(out))
            order.shuffle(out)
            now, out = out[lost : back or width], out[back or width :]
            optimizer.tell(dict(zip(now, attempt([trial.x for trial in now]), strict=True)))

    return optimise


def optimizer_quality(evaluations=1000):
    row = dataclasses.replace(rows.report()["bbob-5"], evaluations=evaluations, particles=8)
    uses = {
        "`minimize`, 8 particles": functools.partial(with_fpso, "default"),
        "rounds of 8, with `evaluations=`": used(8, evaluations=evaluations),
        "rounds of 8": used(8),
        "one at a time": used(1),
        "8 out, and back one by one in any order": used(8, back=1),
        "rounds of 8, of which 1 never comes back": used(8, lost=1),
    }
    scores = (
        (name, f"{statistics.mean(row.score(measured(use, row, p, 0)) for p in row.problems):.3f}")
        for name, use in uses.items()
    )
    table("BBOB: the share of targets reached", ["use", f"5-D, {evaluations:,}"], scores)


SECTIONS = one_at_a_time, optimizer_growth, optimizer_quality

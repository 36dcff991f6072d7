"""Draw the manual's pictures: `python docs/examples/draw_images.py docs/images`.

Further arguments choose some of them, such as `timeline` or `tutorials`.

The two that show time use threads and an objective that sleeps, so they show what each schedule
does with uneven work on any machine. They are not benchmarks.
"""

import math
import shutil
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from follow_tutorial import follow, pictures_of
from matplotlib.figure import Figure

import executors
import fpso
import problems
from fpso import plots, studies

SCHEDULES = executors.par_list(), executors.asynchronous()


def uneven(x):
    """One point in five takes five times as long."""
    time.sleep(0.05 if int(1e6 * x[0]) % 5 == 0 else 0.01)
    return x @ x


def timed_run(log, workers, schedule):
    settings = {"strategy": "classic", "particles": 16, "iterations": 7, "seed": 1}
    with ThreadPoolExecutor(workers) as pool:
        fpso.minimize(
            uneven, [(-5, 5)] * 8, executor=pool, schedule=schedule, record=log, **settings
        )


def swarm(log, folder):
    problem = problems.transform(problems.get("rastrigin", 2), seed=6, rotate=False)
    settings = {"strategy": "classic", "particles": 30, "iterations": 60, "seed": 1}
    settings |= {"start_range": problem.bounds, "record_particles": True}
    fpso.minimize(problem, record=log, **settings)
    plots.animation(log, folder / "swarm.gif", fun=problem, frames=40, resolution=200)


def convergence(log, folder):
    problem = problems.transform(problems.get("rosenbrock", 10), seed=1)
    for strategy in ("default", "classic"):
        for seed in range(7):
            fpso.minimize(problem, strategy=strategy, evaluations=10_000, seed=seed, record=log)
    plots.convergence(log).savefig(folder / "convergence.png")


def islands(log, folder):
    schedule = executors.islands(4, sync_every=50)
    settings = {"strategy": "classic", "particles": 80, "iterations": 200, "seed": 1}
    fpso.minimize(problems.get("f8", 10), schedule=schedule, record=log, **settings)
    figure = Figure((10, 3.6), layout="constrained")
    for draw, ax in zip((plots.convergence, plots.diversity), figure.subplots(1, 2), strict=True):
        draw(log, against="iterations", ax=ax)
    figure.savefig(folder / "islands.png", dpi=90)


def plank(v):
    """A thin plank breaks the simulation, and a short one is infeasible."""
    if v["thickness"] < 0.002:
        raise ValueError("the mesh is too thin")
    price = {"oak": 1.0, "ash": 0.4, "pine": 0.0, "balsa": 2.0}[v["wood"]]
    cost = 1 + price + math.log10(v["thickness"] / 0.03) ** 2 + v["length"]
    return fpso.Outcome(cost, [0.6 - v["length"]])


def variables(log, folder):
    bounds = {
        "thickness": fpso.Real(0.001, 1, log=True),
        "length": (0, 3),
        "wood": fpso.Categorical(["oak", "ash", "pine", "balsa"]),
    }
    settings = {"strategy": "classic", "particles": 30, "evaluations": 300, "seed": 1}
    fpso.minimize(plank, bounds, on_error="skip", record=log, record_evaluations=True, **settings)
    plots.variables(log).savefig(folder / "variables.png", dpi=90)


def front(log, folder):
    for strategy in ("default", "smpso"):
        fpso.pareto(problems.get("zdt3"), strategy=strategy, evaluations=4000, seed=1, record=log)
    figure = Figure((10, 3.8), layout="constrained")
    for draw, ax in zip((plots.front, plots.hypervolume), figure.subplots(1, 2), strict=True):
        draw(log, ax=ax)
    figure.savefig(folder / "front.png", dpi=90)
    for strategy in ("default", "smpso"):
        fpso.pareto(problems.get("dtlz7"), strategy=strategy, evaluations=8000, seed=1, record=log)
    plots.front(log).savefig(folder / "front-3.png", dpi=80)


def timeline(log, folder):
    figure = Figure((7.5, 5.5), layout="constrained")
    for schedule, ax in zip(SCHEDULES, figure.subplots(2), strict=True):
        timed_run(log, 6, schedule)
        plots.timeline(log, ax=ax)
    figure.savefig(folder / "timeline.png")


def speedup(log, folder):
    for schedule in SCHEDULES:
        for workers in (1, 2, 4, 8, 12):
            timed_run(log, workers, schedule)
    plots.speedup(log).savefig(folder / "speedup.png")


def study(log, folder):
    names = "sphere", "rosenbrock", "rastrigin", "ackley", "griewank", "schwefel_1_2"
    moved = {name: problems.transform(problems.get(name, 10), seed=1) for name in names}
    methods = ["default", "classic", "clpso", "spso2011"]
    plots.study(studies.run(moved, methods, evaluations=3000)).savefig(folder / "study.png", dpi=90)


def tutorials(log, folder):
    """Each tutorial draws its own pictures."""
    for page in sorted(Path(__file__).parents[1].glob("tutorials/*.md")):
        (scratch := log.with_name(page.stem)).mkdir()
        follow(page, scratch)
        for name in pictures_of(page):
            shutil.copy(scratch / name, folder)


PICTURES = swarm, convergence, islands, front, variables, timeline, speedup, study, tutorials

if __name__ == "__main__":
    by_name = {picture.__name__: picture for picture in PICTURES}
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[2:] or by_name:
            by_name[name](Path(scratch, f"{name}.db"), Path(sys.argv[1]))

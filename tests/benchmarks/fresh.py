"""What a user gets from a fresh install: whole processes, in a new venv, with nothing forced."""

import functools
import os
import subprocess
import time
import venv
from importlib.metadata import version
from pathlib import Path

from harness import C, W, race, table

ROOT = Path(__file__).resolve().parents[2]
# Dimensions, evaluations and runs.
JOBS = (2, 10_000, 1), (10, 20_000, 1), (30, 60_000, 1), (4, 1_000, 60)
PROGRAM = """
import numpy as np
d, evaluations, runs = {job}
weights = np.logspace(0, 6, d)
def ellipsoid(x):
    return float(weights @ (x * x))
{start}
for seed in range(runs):
    {run}
"""
FPSO = "result = fpso.minimize(ellipsoid, [(-4, 6)] * d, evaluations=evaluations, seed=seed{})"
OPTIMISERS = {
    "the default": ("import fpso", FPSO.format("") + "; assert result.nfev == evaluations"),
    "genoxide's CMA-ES": (
        "import genoxide",
        "genoxide.Cmaes(genoxide.Real([(-4, 6)] * d), restarts='ipop', objective='minimize', "
        "seed=seed).run(ellipsoid, evaluations=evaluations)",
    ),
    "`classic`": ("import fpso", FPSO.format(", strategy='classic'")),
    "pygmo's PSO": (
        "import pygmo\n"
        "class Problem:\n"
        "    def fitness(self, x): return [float(weights @ (x * x))]\n"
        "    def get_bounds(self): return [-4] * d, [6] * d",
        f"pygmo.algorithm(pygmo.pso(evaluations // 40 - 1, {W}, {C}, {C}, variant=1, "
        "neighb_type=1, seed=seed)).evolve(pygmo.population(Problem(), 40, seed=seed))",
    ),
}


@functools.cache
def fresh_python():
    """That of a new venv with a clone of fpso and the two peers; or the one in FRESH_PYTHON."""
    if given := os.environ.get("FRESH_PYTHON"):
        return given
    subprocess.run(["git", "clone", "--quiet", ROOT, "clone"], check=True)
    venv.create("venv", with_pip=True)
    python = os.path.abspath("venv/bin/python")
    pip, began = [python, "-m", "pip", "--quiet"], time.perf_counter()
    subprocess.run([*pip, "wheel", "--no-deps", "./clone"], check=True)
    print(f"\nThe build from source took {time.perf_counter() - began:.0f} s.")
    peers = [f"{name}=={version(name)}" for name in ("genoxide", "pygmo")]
    subprocess.run([*pip, "install", *Path().glob("fpso-*.whl"), *peers], check=True)
    return python


def process(code):
    """An entrant with no variable set but the path, and a home folder that holds no cache."""
    command, environment = [fresh_python(), "-c", code], {"PATH": os.environ["PATH"]}
    return lambda _: subprocess.check_call(command, env=environment | {"HOME": os.getcwd()})


def fresh_install():
    rows = []
    for job in JOBS:
        entrants = {
            name: process(PROGRAM.format(job=job, start=start, run=run))
            for name, (start, run) in OPTIMISERS.items()
        }
        ours, peer, classic, pygmo = race(entrants, rounds=15)[0].values()
        figures = ours, peer, ours / peer, classic, pygmo, classic / pygmo
        rows.append(("{2} x {1:,} in {0}-D".format(*job), *(f"{each:.2f}" for each in figures)))
    names = list(OPTIMISERS)
    header = "runs x evaluations", *names[:2], "ratio", *names[2:], "ratio"
    table("Seconds for a whole process, on an ellipsoid", header, rows)


def start_up():
    small = "import fpso; fpso.minimize(lambda x: x @ x, [(-5, 5)] * 2, iterations=50{})"
    entrants = {
        "`import numpy`": process("import numpy"),
        "import and 50 iterations in 2-D, the default": process(small.format("")),
        "the same, `classic`": process(small.format(", strategy='classic'")),
    }
    seconds, _ = race(entrants, rounds=31)
    base = seconds["`import numpy`"]
    rows = [(name, f"{time:.3f}", f"{time / base:.2f}") for name, time in seconds.items()]
    table("Start-up, whole process", ["", "seconds", "ratio"], rows)


SECTIONS = [fresh_install, start_up]

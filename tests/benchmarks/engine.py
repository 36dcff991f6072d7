"""One core: the cost of an iteration, beside the peers."""

import subprocess
from pathlib import Path

import numpy as np
import peers
from harness import BOUNDS, batch_sphere, classic, race, table

import fpso
import problems

ITERATIONS = 2000
C_SPHERE = """double f(const double *x, int n) {
    double sum = 0;
    for (int i = 0; i < n; i++) sum += x[i] * x[i];
    return sum;
}"""


def compare(title, entrants, reference, iterations=ITERATIONS):
    seconds, values = race(entrants, rounds=7)
    base = min(seconds[name] for name in reference)
    rows = [
        (name, f"{1e6 * time / iterations:.1f}", f"{base / time:.2f}", f"{values[name]:.5g}")
        for name, time in seconds.items()
    ]
    table(title, ["", "µs an iteration", "speed", "best value"], rows)


def ours(fun, bounds=None, **options):
    return lambda seed: classic(fun, bounds, seed=seed, iterations=ITERATIONS, **options).fun


def point_f8(x):
    return -(x * np.sin(np.sqrt(np.abs(x)))).sum()


def spheres():
    import numba

    @numba.njit
    def jitted(x):
        total = 0.0
        for value in x:
            total += value * value
        return total

    Path("sphere.c").write_text(C_SPHERE)
    subprocess.run(["cc", "-O2", "-shared", "-fPIC", "sphere.c", "-o", "sphere.so"], check=True)

    def default(seed):
        steady = {"particles": 100, "evaluations": 100 * (ITERATIONS + 1)}
        return fpso.minimize(batch_sphere, BOUNDS, batch=True, seed=seed, **steady).fun

    entrants = {
        "pyswarms, NumPy batch": lambda seed: peers.pyswarms(
            batch_sphere, BOUNDS, ITERATIONS, seed
        ),
        "scikit-opt, NumPy batch": lambda seed: peers.scikit_opt(
            batch_sphere, BOUNDS, ITERATIONS, seed
        ),
        "fpso, NumPy batch": ours(batch_sphere, BOUNDS, batch=True),
        "fpso, numba function": ours(jitted, BOUNDS),
        "fpso, C function": ours(fpso.CFunction("sphere.so"), BOUNDS),
        "fpso, NumPy batch, with `compiled=False`": ours(
            batch_sphere, BOUNDS, batch=True, compiled=False
        ),
        "fpso, NumPy batch, default strategy (per 100 evaluations)": default,
    }
    compare("Sphere", entrants, list(entrants)[:2])


def schwefel():
    entrants = {
        "pygmo, all in C++": lambda seed: peers.pygmo_schwefel(ITERATIONS, seed),
        "fpso, built-in f8": ours(problems.get("f8")),
    }
    compare("f8", entrants, list(entrants)[:1])


def per_point():
    """The bare loop makes the very calls that the run makes: a sine's cost depends on its angle."""
    bounds, points = [(-500, 500)] * 30, []
    options = {"iterations": 500}
    classic(lambda x: points.append(x) or point_f8(x), bounds, **options)
    batches = np.reshape(points, (-1, 100, 30))

    def bare(seed):
        return min(min([point_f8(x) for x in batch]) for batch in batches)

    entrants = {"a bare loop": bare, "fpso": lambda seed: classic(point_f8, bounds, **options).fun}
    compare("f8 as a Python function of one point", entrants, ["a bare loop"], 500)


def default_speed(evaluations=20_000):
    import numba

    weights, centre = np.logspace(0, 6, 30), np.linspace(-3, 2, 30)

    def ellipsoid(x):
        return np.square(x - centre) @ weights

    @numba.njit
    def jitted(x):
        total = 0.0
        for i in range(len(x)):
            total += weights[i] * (x[i] - centre[i]) ** 2
        return total

    def default(fun, compiled=None, **options):
        options |= {"evaluations": evaluations, "compiled": compiled}
        return lambda seed: fpso.minimize(fun, [(-5, 5)] * 30, seed=seed, **options).fun

    entrants = {
        "modcma's C++ CMA-ES": lambda seed: peers.modcma(ellipsoid, 30, evaluations, seed),
        "the default": default(ellipsoid),
        "the default, numba objective": default(jitted),
        "the default, in NumPy": default(ellipsoid, False),
        "`turbulent`": default(ellipsoid, strategy="turbulent"),
    }
    compare("An ellipsoid in 30-D, for each evaluation", entrants, list(entrants)[:1], evaluations)


def choosing(evaluations=300):
    """With so few evaluations the default fits its model freely. The objective takes about 2 µs."""

    def valley(d):
        weights = np.logspace(0, 6, d)
        return lambda seed: (
            fpso.minimize(
                lambda x: weights @ (x * x), [(-4, 6)] * d, seed=seed, evaluations=evaluations
            ).fun
        )

    seconds, _ = race({d: valley(d) for d in (2, 10, 30, 100)}, rounds=9)
    rows = [(d, f"{1e3 * time / evaluations:.3f}") for d, time in seconds.items()]
    table(
        f"The default on an ellipsoid, {evaluations} evaluations", ["variables", "ms a point"], rows
    )


SECTIONS = [default_speed, spheres, schwefel, per_point, choosing]

"""One core: the cost of an iteration, beside the peers."""

import os
import subprocess
import sys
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
        return fpso.minimize(
            batch_sphere, BOUNDS, batch=True, seed=seed, compiled=True, **steady
        ).fun

    entrants = {
        "pyswarms, NumPy batch": lambda seed: peers.pyswarms(
            batch_sphere, BOUNDS, ITERATIONS, seed
        ),
        "scikit-opt, NumPy batch": lambda seed: peers.scikit_opt(
            batch_sphere, BOUNDS, ITERATIONS, seed
        ),
        "fpso, NumPy batch": ours(batch_sphere, BOUNDS, batch=True, compiled=True),
        "fpso, numba function": ours(jitted, BOUNDS, compiled=True),
        "fpso, C function": ours(fpso.CFunction("sphere.so"), BOUNDS, compiled=True),
        "fpso, NumPy batch, before the move to compiled code": ours(
            batch_sphere, BOUNDS, batch=True, compiled=False
        ),
        "fpso, NumPy batch, default strategy (per 100 evaluations)": default,
    }
    compare("Sphere", entrants, list(entrants)[:2])


def schwefel():
    entrants = {
        "pygmo, all in C++": lambda seed: peers.pygmo_schwefel(ITERATIONS, seed),
        "fpso, built-in f8": ours(problems.get("f8"), compiled=True),
    }
    compare("f8", entrants, list(entrants)[:1])


def per_point():
    """The bare loop makes the very calls that the run makes: a sine's cost depends on its angle."""
    bounds, points = [(-500, 500)] * 30, []
    options = {"iterations": 500, "compiled": True}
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

    def default(fun, compiled=True, **options):
        options |= {"evaluations": evaluations, "compiled": compiled}
        return lambda seed: fpso.minimize(fun, [(-5, 5)] * 30, seed=seed, **options).fun

    entrants = {
        "modcma's C++ CMA-ES": lambda seed: peers.modcma(ellipsoid, 30, evaluations, seed),
        "the default": default(ellipsoid),
        "the default, numba objective": default(jitted),
        "the default, in NumPy": default(ellipsoid, False),
        "`turbulent`": default(ellipsoid, None, strategy="turbulent"),
    }
    compare("An ellipsoid in 30-D, for each evaluation", entrants, list(entrants)[:1], evaluations)


def start_up():
    def python(code, **environment):
        return lambda _: subprocess.check_call(
            [sys.executable, "-c", code], env=os.environ | environment
        )

    small = "import fpso; fpso.minimize(lambda x: x @ x, [(-5, 5)] * 2, iterations=50{})"
    compiled = small.format(", strategy='classic', compiled=True")
    entrants = {
        "`import numpy`": python("import numpy"),
        "import and 50 iterations in 2-D, `classic`": python(small.format(", strategy='classic'")),
        "the same, default strategy": python(small.format("")),
        "the same, `compiled=True`": python(compiled),
    }
    seconds, _ = race(entrants, rounds=15)
    first = {
        f"`{name}`, compiling for the first time": lambda n, name=name: python(
            compiled.replace("classic", name), NUMBA_CACHE_DIR=f"cache-{name}{n}"
        )(n)
        for name in ("classic", "default")
    }
    seconds |= race(first, rounds=3)[0]
    rows = [
        (name, f"{time:.3f}", f"{time / seconds['`import numpy`']:.2f}")
        for name, time in seconds.items()
    ]
    table("Start-up, whole process", ["", "seconds", "ratio"], rows)


SECTIONS = [default_speed, spheres, schwefel, per_point, start_up]

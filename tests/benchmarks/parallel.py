"""Workers. Each measurement is a function of an executor, so that it runs on loky and on MPI."""

import pickle
import sqlite3
import statistics
import time
from contextlib import closing

import numpy as np
import peers
from harness import BOUNDS, batch_sphere, classic, on_both, print_figures, race, table

import executors
import fpso


def sleeper(seconds):
    return lambda x: time.sleep(seconds) or float(x @ x)


def efficiency(pool, seconds, particles, iterations):
    """Sequential time over workers x parallel time. A sample of 20 evaluations gives the first."""
    fun, options = sleeper(seconds), {"particles": particles, "iterations": iterations}
    entrants = {
        "sample": lambda _: classic(fun, BOUNDS, particles=20, iterations=0).fun,
        "parallel": lambda _: classic(fun, BOUNDS, executor=pool, **options).fun,
    }
    times, _ = race(entrants)
    sequential = times["sample"] / 20 * particles * (iterations + 1)
    return {"parallel efficiency": sequential / (pool.workers * times["parallel"])}


def eight_sleepers(pool):
    return efficiency(pool, 0.01, 100, 19)


def many_sleepers(pool):
    return efficiency(pool, 0.05, 128, 19)


def asynchronous_sleepers(pool):
    """The default strategy. A sample of 20 evaluations gives the sequential time."""
    fun, options = sleeper(0.01), {"particles": 128, "evaluations": 300 * pool.workers}

    def parallel(seed):
        schedule = executors.asynchronous()
        result = fpso.minimize(fun, BOUNDS, seed=seed, executor=pool, schedule=schedule, **options)
        return result.nfev

    def sample(seed):
        return classic(fun, BOUNDS, particles=20, iterations=0).nfev

    seconds, made = race({"sample": sample, "parallel": parallel}, rounds=3)
    sequential = seconds["sample"] / made["sample"] * made["parallel"]
    return sequential / (pool.workers * seconds["parallel"])


def uneven_workers(pool):
    def uneven(x):
        time.sleep(0.006 if executors.worker() else 0.002)
        return float(x @ x)

    def under(schedule):
        return lambda _: classic(uneven, BOUNDS, executor=pool, schedule=schedule, iterations=7).fun

    speeds = {"equal": [1, 1], "`speeds=[3, 1]`": [3, 1], '`speeds="auto"`': "auto"}
    entrants = {name: under(executors.chunked(speeds=each)) for name, each in speeds.items()}
    entrants["the default schedule"] = under(None)
    seconds, _ = race(entrants, rounds=3)
    return {f"{name}: speed": seconds["equal"] / seconds[name] for name in list(seconds)[1:]}


def uneven_evaluations(pool):
    def log_normal(x):
        time.sleep(0.02 * np.exp(np.random.default_rng(fpso.evaluation().seed).normal()))
        return float(x @ x)

    def under(schedule):
        def entrant(seed):
            options = {"executor": pool, "schedule": schedule, "particles": 16, "iterations": 79}
            result = classic(log_normal, BOUNDS, seed=seed, record="tasks.db", **options)
            with closing(sqlite3.connect("tasks.db")) as log:
                latest = (
                    "SELECT sum(ended - started) FROM tasks WHERE run = (SELECT max(run) FROM runs)"
                )
                return log.execute(latest).fetchone()[0] / (pool.workers * result.seconds)

        return entrant

    entrants = {
        "asynchronous": under(executors.asynchronous()),
        "par_list": under(executors.par_list()),
    }
    seconds, busy = race(entrants, rounds=3)
    figures = {f"`{name}`: worker utilisation": share for name, share in busy.items()}
    return figures | {"evaluations a second, ratio": seconds["par_list"] / seconds["asynchronous"]}


def captured_data(pool):
    def entrant(megabytes):
        data, marks = np.ones(megabytes * 125_000 + 1), []

        def run(seed):
            marks.clear()
            options = {"executor": pool, "callback": lambda _: marks.append(time.perf_counter())}
            classic(lambda x: float(x @ x) + data[0], BOUNDS, iterations=600, **options)
            return statistics.median(np.diff(marks))

        return run

    seconds, each = race({"light": entrant(0), "heavy": entrant(100)})
    return {
        "ms an iteration, without": 1e3 * each["light"],
        "with 100 MB, ratio": each["heavy"] / each["light"],
        "seconds more for the whole run": seconds["heavy"] - seconds["light"],
    }


def coordinator(pool):
    """The coordinator's processor time, on an objective that costs nothing."""

    def under(schedule, tasks_an_iteration, iterations, **options):
        def entrant(seed):
            began = time.process_time()
            classic(
                np.sum, BOUNDS, executor=pool, schedule=schedule, iterations=iterations, **options
            )
            return 1e6 * (time.process_time() - began) / (tasks_an_iteration * (iterations + 1))

        return entrant

    entrants = {
        "µs a task, `par_list`": under(executors.par_list(), 100, 20),
        "µs a task, `chunked`, 25 particles": under(executors.chunked(size=25), 4, 300),
        "µs a task, `asynchronous`": under(executors.asynchronous(), 100, 20),
        "µs a task, an island of 50 particles": under(
            executors.islands(2, sync_every=1), 2, 300, migration=lambda key, islands: islands
        ),
    }
    seconds, figures = race(entrants, rounds=7)
    figures["µs a particle in all, `par_list`"] = 1e6 * seconds["µs a task, `par_list`"] / 2100
    island = classic(batch_sphere, BOUNDS, batch=True, particles=50, iterations=1).swarm
    size = {"kB an island's task, there and back": 2 * len(pickle.dumps(island, 5)) / 1e3}
    return figures | size


class Busy:
    """A fixed amount of Python arithmetic, sized once to take about 5 ms."""

    def __init__(self):
        self.count = 100_000
        seconds, _ = race({"": lambda _: self(np.zeros(1))}, rounds=21)
        self.count = int(self.count * 0.005 / seconds[""])

    def __call__(self, x):
        if x.ndim == 2:
            return np.array([self(row) for row in x])
        total = 0
        for i in range(self.count):
            total += i & 3
        return float(x @ x)


def cpu_bound():
    busy, iterations = Busy(), 5

    def half(seed):
        return classic(busy, BOUNDS, seed=seed, iterations=iterations, particles=50).fun

    with executors.Loky(2) as loky, peers.pool() as pool:
        entrants = {
            "fpso, sequential": lambda s: classic(busy, BOUNDS, seed=s, iterations=iterations).fun,
            "fpso, loky": lambda s: (
                classic(busy, BOUNDS, seed=s, iterations=iterations, executor=loky).fun
            ),
            "two independent processes": lambda s: min(executors.map(half, [s, s + 99], loky)),
            "pyswarms": lambda s: peers.pyswarms(busy, BOUNDS, iterations, s, processes=2),
            "pymoo": lambda s: peers.pymoo(busy, BOUNDS, iterations, s, pool),
            "SciPy": lambda s: peers.scipy(busy, BOUNDS, iterations, s, pool),
        }
        seconds, values = race(entrants, rounds=9)
    one = seconds["fpso, sequential"]
    rows = [
        (name, f"{t:.2f}", f"{one / t:.2f}", f"{values[name]:.3g}") for name, t in seconds.items()
    ]
    table("A CPU-bound 5 ms objective, two workers", ["", "seconds", "speed", "best value"], rows)


def sleeping():
    on_both("10 ms of sleep, 100 particles, 8 workers", eight_sleepers, 8)
    on_both("50 ms of sleep, 128 particles, 32 workers", many_sleepers, 32)


def speeds():
    on_both("One of two workers three times slower, against an equal split", uneven_workers, 2)


def asynchronous():
    on_both("Log-normal sleep, median 20 ms, 16 particles, 8 workers", uneven_evaluations, 8)


def feeding():
    rows = []
    for workers in (8, 16, 32, 64):
        with executors.Loky(workers) as pool:
            rows.append((workers, f"{asynchronous_sleepers(pool):.2f}"))
    header = "loky workers", "parallel efficiency"
    table("10 ms of sleep, the asynchronous default, 128 particles", header, rows)


def shipping():
    on_both("An objective that captures 100 MB, two workers", captured_data, 2)
    on_both("The coordinator's cost, two workers", coordinator, 2)


SECTIONS = [cpu_bound, sleeping, speeds, asynchronous, feeding, shipping]

if __name__ == "__main__":
    print_figures(globals())

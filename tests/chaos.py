"""Kill real processes at random, and check that every run still ends in the undisturbed result.

python tests/chaos.py [--kills 200]
"""

import argparse
import contextlib
import json
import random
import signal
import sqlite3
import statistics
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import psutil
from support import eventually, is_gone, lines, rastrigin, started, under_mpi

import executors
import fpso

SCHEDULES = {
    "par_list": executors.par_list(),
    "chunked": executors.chunked(),
    "speeds": executors.chunked(speeds=[2, 1]),
    "islands": executors.islands(3, sync_every=[2, 7]),
    "asynchronous": executors.asynchronous(),
}

# While the file `hold` exists, the run waits near its end, so that it outlasts the kills.
VICTIM = """
    import json, os, sys, time, chaos, fpso
    from support import append, rastrigin
    schedule, seed, iterations, executor = sys.argv[1], *map(int, sys.argv[2:4]), sys.argv[4]
    def slow(x):
        append("pids", os.getpid())
        time.sleep(0.003)
        while fpso.evaluation().id > 10 * iterations and os.path.exists("hold"):
            append("pids", os.getpid())
            time.sleep(0.01)
        return rastrigin(x)
    result = chaos.solve(slow, chaos.SCHEDULES[schedule], seed, iterations, retries=99,
        executor=chaos.executors.Loky(2) if executor == "loky" else executor,
        checkpoint="state", record="log")
    print(json.dumps(chaos.bits(result)))
"""


def solve(fun, schedule, seed, iterations, **options):
    strategy = fpso.strategies.names()[seed % len(fpso.strategies.names())]
    settings = {"seed": seed, "strategy": strategy, "particles": 12, "iterations": iterations}
    return fpso.minimize(fun, [(-5, 5)] * 4, schedule=schedule, **settings, **options)


def bits(result):
    data, swarm = result.as_dict(), result.swarm
    arrays = swarm.position, swarm.velocity, swarm.best_position
    return [data["arrivals"], data["x"], data["nfev"], *(array.tolist() for array in arrays)]


def campaign(folder, schedule, seed, kills, executor="loky"):
    """One run under that many SIGKILLs. It raises unless the run ends as it should."""
    chance, counts, pids = random.Random(seed), Counter(), folder / "pids"
    launcher = under_mpi(3) if executor == "mpi" else [sys.executable]
    arguments = schedule, seed, 10 * kills, executor
    (folder / "hold").touch()
    while True:
        with started(folder, VICTIM, *arguments, launcher=launcher) as job:
            while kills:
                seen = len(lines(pids))
                eventually(lambda seen=seen: len(lines(pids)) > seen + 2 or job.poll() is not None)
                assert job.poll() is None, job.communicate()
                time.sleep(chance.uniform(0, 0.1))
                whole_job = executor == "mpi" or chance.random() < 0.4
                victim = job.pid if whole_job and executor != "mpi" else int(lines(pids)[-1])
                with contextlib.suppress(psutil.NoSuchProcess):
                    psutil.Process(victim).kill()
                    kills -= 1
                    kind = "rank" if executor == "mpi" else "parent" if whole_job else "worker"
                    counts[f"{kind} kills"] += 1
                    if whole_job:
                        job.wait(60)
                        break
            else:
                (folder / "hold").unlink()
                out, err = job.communicate(timeout=300)
                assert job.returncode == 0, err
                break
        eventually(lambda: all(map(is_gone, set(lines(pids)))))
    found = json.loads(out)
    plan = executors.asynchronous(replay=found[0]) if found[0] else SCHEDULES[schedule]
    assert found == bits(solve(rastrigin, plan, seed, arguments[2]))
    assert all(map(is_gone, set(lines(pids))))
    with contextlib.closing(sqlite3.connect(folder / "log")) as log:
        assert log.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        assert log.execute("SELECT status FROM runs").fetchall() == [("finished",)]
        rows = log.execute("SELECT count(*) FROM iterations GROUP BY island").fetchall()
        assert set(rows) == {(arguments[2] + 1,)}, rows
    return counts + Counter(runs=1)


STUCK = """
    import os, sys, time, executors, fpso, problems
    from support import append
    kind, executor = sys.argv[1:]
    def slow(x):
        append("ready", os.getpid())
        time.sleep(1000)
    if kind == "compiled":
        fun, options = problems.get("f8"), {"compiled": True}
        fpso.minimize(fun, strategy="classic", iterations=2, compiled=True)
        append("ready", os.getpid())
    else:
        fun, options = slow, {"bounds": [(0, 1)]}
    fpso.minimize(fun, strategy="classic", iterations=10**9, executor=executor, checkpoint="state",
        schedule=executors.islands(2, sync_every=10**8), **options)
"""


def seconds_to_stop(folder, kind, executor, number):
    launcher = under_mpi(3) if executor == "mpi" else [sys.executable]
    with started(folder, STUCK, kind, executor, launcher=launcher) as job:
        eventually(lambda: lines(folder / "ready"))
        time.sleep(3 if kind == "compiled" else 0.5)
        began = time.perf_counter()
        job.send_signal(number)
        assert "Interrupted" in job.communicate(timeout=60)[1]
        return time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    runs, total = parser.parse_args().kills // 8, Counter()
    plans = [(list(SCHEDULES)[i % 5], i + i // 5, 8, "loky") for i in range(runs)]
    for plan in plans + [(name, i, 2, "mpi") for i, name in enumerate(SCHEDULES)]:
        with tempfile.TemporaryDirectory() as folder:
            total += campaign(Path(folder), *plan)
        print(plan, dict(total), flush=True)
    for executor in ("sequential", "loky", "mpi"):
        times = []
        for kind in ("compiled", "sleeping"):
            for number in (signal.SIGINT, signal.SIGTERM):
                with tempfile.TemporaryDirectory() as folder:
                    times.append(seconds_to_stop(Path(folder), kind, executor, number))
        middle = statistics.median(times)
        print(f"{executor}: signal to exit, median {middle:.2f} s, longest {max(times):.2f} s")


if __name__ == "__main__":
    main()

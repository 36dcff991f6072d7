"""The calls behind the samples in samples/default-1, which use the default strategy of fpso 1.0.

Release 1 made the samples by running this file. Their digests cover its code: do not change it.
"""

import subprocess
import sys
from pathlib import Path

import executors
import fpso
from fpso import stages, strategies, studies

BOX = [(-5.0, 5.0)] * 2
FLAGS = {
    "plain": "",
    "start": "--start latin-hypercube --boundary reflect",
    "flight": "--topology ring --speed-limit 0.3 --start latin-hypercube",
    "restarts": "--restart-growth 3",
}


def bowl(x):
    return float(abs(x - 1).sum())


def idle(key, swarm):
    return swarm


def methods():
    default = strategies.default()
    return {
        "unnamed": {},
        "object": {"strategy": default},
        "size": {"strategy": default.replace(size=5, boundary=stages.reflect())},
        "ring": {"strategy": default.replace(topology=stages.ring())},
        "limit": {"strategy": default.replace(velocity=stages.speed_limit(default.velocity))},
        "adapt": {"strategy": default.replace(adapt=[*default.adapt, idle])},
        "restarting": {"strategy": stages.restarting(default, growth=1)},
        "islands": {"schedule": executors.islands(2, sync_every=2)},
        "asynchronous": {"schedule": executors.asynchronous(1)},
    }


def solve(method, iterations, **options):
    return fpso.minimize(bowl, BOX, seed=1, iterations=iterations, **method, **options)


def study(chosen, seeds, path):
    return studies.run({"bowl": (bowl, BOX)}, chosen, seeds, path=path, iterations=9)


def command(name, iterations, folder):
    flags = f"run himmelblau --seed 1 --iterations {iterations} {FLAGS[name]}".split()
    return [*flags, "--checkpoint", str(folder / f"flags-{name}.ckpt")]


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for name, method in methods().items():
        solve(method, 4, checkpoint=folder / f"{name}.ckpt")
    for name in FLAGS:
        subprocess.run([sys.executable, "-m", "fpso", *command(name, 4, folder)], check=True)
    study(methods(), 1, folder / "all.study")

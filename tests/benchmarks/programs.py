"""What fpso adds to each run of an external program."""

import subprocess
from pathlib import Path

from harness import race, table

import fpso

RUNS = 200


def programs():
    Path("deck").write_text("f = {x0}\na = 1\nb = 2\n")
    Path("mesh").mkdir()
    for number in range(10):
        Path("mesh", str(number)).write_bytes(bytes(100_000))
    outputs = {name: rf"{name} = (\S+)" for name in "fab"}
    named = {"outputs": outputs, "goal": "f", "require": "a <= 1, b >= 1"}
    settings = {
        "one value": {"pattern": outputs["f"]},
        "three outputs and two limits": named,
        "and ten side files of 100 kB": named | {"files": "mesh"},
    }

    def bare(seed):
        for _ in range(RUNS):
            subprocess.run(["cat", "deck"], capture_output=True, check=True)

    def optimised(options):
        program = fpso.Program("cat deck", template="deck", **options)
        return lambda seed: fpso.minimize(program, [(0, 1)], seed=seed, evaluations=RUNS).nfev

    entrants = {name: optimised(options) for name, options in settings.items()}
    seconds, counts = race({"`subprocess.run` alone": bare} | entrants)
    rows = [[name, f"{1e3 * seconds[name] / (counts[name] or RUNS):.2f}"] for name in seconds]
    table("A program that does nothing", ["", "ms an evaluation"], rows)


SECTIONS = [programs]

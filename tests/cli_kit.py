"""Running the command, in this process or in a real one."""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from fpso.__main__ import main

ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
}
ENVIRONMENT.pop("PYTHONUNBUFFERED", None)  # buffers are where stray output hides

MODEL = """\
def cost(x, centre=1.0):
    return float(((x - centre) ** 2).sum())

def rows(x):
    return ((x - 1.0) ** 2).sum(axis=1)

def reach(x):
    return 2.0 - x[0]

def gap(x):
    return x[0] - 2 * x[1]

def plank(v):
    return v["width"] + v["rate"] + v["layers"] + v["glued"] + (v["wood"] != "red pine")

calls = []

def tires(x):
    calls.append(x)
    if len(calls) > 30:
        raise ValueError("the mesh is tangled")
    return cost(x)
"""


class Ran(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    @property
    def refusal(self):
        """The message, which must be all that a mistake gets."""
        lines = [line for line in self.err.splitlines() if not line.startswith("fpso: note")]
        assert (self.code, self.out, len(lines)) == (2, "", 1), self
        return lines[0].removeprefix("fpso: error: ")


@pytest.fixture
def command(tmp_path, monkeypatch, capfd):
    """`fpso ...` in this process, in a folder with a model.py."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "model.py").write_text(MODEL)
    yield lambda line: Ran(main(shlex.split(line)), *capfd.readouterr())
    for name, module in list(sys.modules.items()):
        if str(vars(module).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]


def shell(script, folder):
    done = subprocess.run(
        ["bash", "-ec", script],
        cwd=folder,
        env=ENVIRONMENT,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=120,
    )
    return Ran(done.returncode, done.stdout, done.stderr)


def outcome(data):
    """What two runs share if they are the same run."""
    data = data if isinstance(data, dict) else data.as_dict()
    return [data[name] for name in ("x", "fun", "nfev", "nit", "stopped_by")]

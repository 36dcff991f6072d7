"""`fpso study`."""

import json
import subprocess
import sys

import pytest

from fpso import studies
from fpso._cli.dispatch import main

MODEL = """
import fpso
ring = fpso.Strategy(topology=fpso.stages.ring())
def cost(x):
    print("noise")
    return float(x @ x)
broken = (lambda x: 1 / 0, [(0, 1)])
"""
SMALL = "--seeds 2 --iterations 3 --particles 5"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_a_study_is_stored_shown_and_compared(capsys, folder):
    assert main(f"study f17 f16 --methods classic,zhi {SMALL} --output a.study".split()) == 0
    expected = studies.run(["f17", "f16"], ["classic", "zhi"], 2, iterations=3, particles=5)
    assert capsys.readouterr().out == f"{expected}\n"
    assert main(["study", "--show", "a.study", "--csv", "means.csv", "--layout", "means"]) == 0
    assert capsys.readouterr().out == f"{expected}\n"
    for file in ("a.study", "means.csv"):
        assert main(["compare", file, "--json"]) == 0
        assert json.loads(capsys.readouterr().out) == studies.compare(expected).as_dict()


def test_users_code_runs_on_workers_and_a_failure_sets_the_exit_code(folder):
    (folder / "problems.py").write_text(MODEL)
    words = "study problems.py:cost problems.py:broken f1 --bounds=-1:1 --dimensions 2 --json "
    words += f"--methods problems.py:ring --executor loky --workers 1 {SMALL}"
    done = subprocess.run([sys.executable, "-m", "fpso", *words.split()], capture_output=True)
    assert done.returncode == 1 and b"2 of 6 runs failed" in done.stderr
    assert [row["runs"] for row in json.loads(done.stdout)["table"]] == [2, 0, 2]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "no problems"),
        ("f1 f1", "listed twice"),
        ("f1 --seeds 0", "--seeds"),
        ("f1 --methods clasic", "did you mean 'classic'"),
        ("f1 --bounds=0:1", "only for your own"),
        ("f1 --target 0", "may never reach"),
        ("f1 --layout runs", "add --csv"),
        ("f1 --csv nowhere/a.csv", "no folder"),
        ("f1 --csv a --output a", "would overwrite"),
        ("--show a.study --seeds 3", "runs nothing"),
        ("--show a.study", "does not exist"),
    ],
)
def test_mistakes_are_explained_before_any_work(words, message, capsys, folder):
    assert main(["study", *words.split()]) == 2
    assert message in capsys.readouterr().err
    assert not list(folder.iterdir())

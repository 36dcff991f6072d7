"""fpso as a guest in someone's program."""

import pytest
from support import script


def test_importing_and_running_leave_no_trace(tmp_path):
    source = """
        import logging, multiprocessing, os, sys, threading, warnings
        import numpy
        sys.modules["mpi4py"] = None
        logging.basicConfig(level=logging.DEBUG)
        def state():
            root = logging.getLogger()
            return (root.level, root.handlers[:], dict(os.environ), os.listdir(),
                warnings.filters[:], threading.active_count(), multiprocessing.active_children())
        before = state()
        os.chmod(".", 0o555)
        import executors, fpso, problems
        assert fpso.minimize(problems.get("himmelblau"), iterations=50).success
        assert state() == before
        assert not {"numba", "scipy", "loky", "matplotlib", "tqdm"} & sys.modules.keys()
    """
    assert script(tmp_path, source) == ("", "")


def test_a_users_own_problems_module_is_theirs(tmp_path):
    (tmp_path / "problems.py").write_text("def cost(x):\n    return abs(x[0] - 1)\n")
    source = """
        import fpso, problems
        print(round(fpso.minimize(problems.cost, [(0, 3)], iterations=40, executor="loky").x[0], 2))
    """
    assert script(tmp_path, source)[0] == "1.0\n"


@pytest.mark.parametrize("file", ["executors.py", "executors/__init__.py"])
def test_a_users_own_executors_module_is_named(file, tmp_path):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("print('their code ran')")
    out, err = script(tmp_path, "import fpso", status=1)
    assert not out
    assert f"{file} hides the package `executors`" in err

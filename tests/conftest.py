import gc
import os
import signal

# An idle OpenBLAS thread spins for about 0.1 s after NumPy is imported, in each of the hundreds of
# processes that the tests start. This makes it sleep at once, and must precede that import.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")

import hypothesis
import pytest

import executors

# A shell starts a background job with Ctrl-C ignored, and the tests that send it would then hang.
signal.signal(signal.SIGINT, signal.default_int_handler)

hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")

# test_compiled.py fills numba's cache, which takes over a minute, so it runs first. These files use
# compiled code too. They run last, the longest first, so that they do not compile it a second time.
USE_THE_CACHE = [
    "test_fronts_compiled.py",
    "test_determinism.py",
    "test_docs.py",
    "test_examples.py",
    "test_foreign.py",
    "test_signals.py",
    "test_reproduce.py",
    "test_default_strategy.py",
    "test_proposers.py",
    "test_turbulent.py",
    "test_tree.py",
    "test_failed_points.py",
    "test_constraint_terms.py",
]


def pytest_collection_modifyitems(items):
    places = {"test_compiled.py": -1} | {name: i for i, name in enumerate(USE_THE_CACHE, 1)}
    items.sort(key=lambda item: places.get(item.path.name, 0))


def pytest_collection_finish():
    """Spare the garbage collector the imported modules, and let it run less often."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def _no_time_carried_over(monkeypatch):
    """The short runs of many tests would add up, and start a compiler in the background."""
    monkeypatch.setattr("fpso._compile.accelerator._Process.seconds_to_save", 0.0)


@pytest.fixture(scope="session")
def loky():
    with executors.Loky(2) as executor:
        yield executor


@pytest.fixture(params=["sequential", "loky"])
def executor(request):
    return request.getfixturevalue("loky") if request.param == "loky" else "sequential"

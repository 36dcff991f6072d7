import hypothesis
import pytest

import executors

hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="module")
def loky():
    with executors.Loky(2) as executor:
        yield executor


@pytest.fixture(params=["sequential", "loky"])
def executor(request):
    return request.getfixturevalue("loky") if request.param == "loky" else "sequential"

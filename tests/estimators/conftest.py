import pytest

from benchmarks.estimator_accuracy import SHARED, build


@pytest.fixture(name="build")
def _build():
    return build


@pytest.fixture(params=SHARED)
def shared(request):
    """The name of each family that hmmlearn has too."""
    return request.param


@pytest.fixture(params=[*SHARED, "gam", "pgam"])
def family(request):
    return request.param


@pytest.fixture
def parameters():
    """The fitted attributes of a model, by name."""
    return lambda model: {name: getattr(model, name) for name in model._LETTERS.values()}

import numpy as np
import pytest

import dhmm

COVARIANCES = ["diag", "spherical", "full", "tied"]
SHARED = ["categorical", "multinomial", "poisson"]
SHARED += [f"{family}-{kind}" for family in ("gaussian", "gmm") for kind in COVARIANCES]


def build(name, module=dhmm, gap=1.0, **settings):
    """A model of three states, set by hand as hmmlearn's users do. ``gap`` parts the means."""
    random, (family, _, kind) = np.random.default_rng(0), name.partition("-")
    rows = np.array([[12, 4, 2, 1, 1], [1, 2, 12, 4, 1], [2, 1, 1, 4, 12]]) / 20
    means = gap * np.array([[0.0, 1], [3, -2], [-2, -3]])
    factors = random.normal(size=(3, 2, 2, 6))
    matrices = factors @ factors.mT / 12 + 0.3 * np.eye(2)
    variances = matrices.diagonal(0, 2, 3)
    if family == "categorical":
        model, own = module.CategoricalHMM(3, **settings), {"emissionprob_": rows}
    elif family == "multinomial":
        model, own = module.MultinomialHMM(3, n_trials=4, **settings), {"emissionprob_": rows}
    elif family == "poisson":
        model, own = module.PoissonHMM(3, **settings), {"lambdas_": [[1.0, 9], [7, 2], [14, 12]]}
    elif family == "gaussian":
        model = module.GaussianHMM(3, kind, **settings)
        covars = [variances[:, 0], variances[:, 0, 0], matrices[:, 0], matrices[0, 0]]
        own = {"means_": means, "covars_": covars[COVARIANCES.index(kind)]}
    elif family == "gmm":
        model = module.GMMHMM(3, 2, covariance_type=kind, **settings)
        covars = [variances, variances[..., 0], matrices, matrices[:, 0]]
        own = {"means_": 3 * means[:, None] + [[-1.5], [1.5]], "weights_": [[0.35, 0.65]] * 3}
        own["covars_"] = covars[COVARIANCES.index(kind)]
    else:
        model = module.AutoregressiveHMM(
            3, 2, partitioned=family == "pgam", effective_length=300, **settings
        )
        first = np.array([[-1.3, -1.0], [-0.15, 0.15], [1.0, 1.3]])
        own = {"polynomials_": np.stack(np.broadcast_arrays(1, first, 0.6), axis=2)}
        own["weights_"] = [[0.5, 0.5] if family == "pgam" else [0.35, 0.65]] * 3
    own["startprob_"] = [0.5, 0.3, 0.2]
    own["transmat_"] = [[0.9, 0.07, 0.03], [0.05, 0.85, 0.1], [0.1, 0.1, 0.8]]
    for attribute, value in own.items():
        setattr(model, attribute, np.array(value))
    return model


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

"""Each estimator against hmmlearn from the same start, and against the model that made its data."""

import warnings
from typing import Any

import numpy as np
from sklearn.base import clone

import dhmm
from benchmarks.harness import print_table

SIZES = 200, 2000, 20_000
COVARIANCES = ["diag", "spherical", "full", "tied"]
SHARED = ["categorical", "multinomial", "poisson"]
SHARED += [f"{family}-{kind}" for family in ("gaussian", "gmm") for kind in COVARIANCES]


def build(name: str, module: Any = dhmm, gap: float = 1.0, **settings: Any) -> Any:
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


def difference(name: str) -> str:
    """The largest, in the posteriors at the start and in any parameter after ten passes."""
    from hmmlearn import hmm as peer

    X, lengths = build(name, gap=1.1).sample(2000, 0)[0], [500] * 4
    ours, theirs = (build(name, m, init_params="", tol=-np.inf) for m in (dhmm, peer))
    gaps = [ours.predict_proba(X, lengths) - theirs.predict_proba(X, lengths)]
    ours.fit(X, lengths)
    theirs.fit(X, lengths)
    gaps += [getattr(ours, each) - getattr(theirs, each) for each in ours._LETTERS.values()]
    return f"{max(np.abs(gap).max() for gap in gaps):.0e}"


def distance(name: str, size: int) -> str:
    """From the true model to one fitted from scratch: the median of three samples."""
    truth, found = build(name), []
    for seed in range(3):
        model = clone(truth).set_params(n_iter=100, random_state=seed)
        model.fit(truth.sample(size, seed)[0], [100] * (size // 100))
        found.append(truth.distance(model, n_samples=50_000, random_state=9))
    return f"{np.median(found):.4f}"


def run() -> None:
    header = ["Family", "Difference from hmmlearn", *(f"Distance, {n:,} frames" for n in SIZES)]
    rows = (
        [name, difference(name) if name in SHARED else "", *(distance(name, n) for n in SIZES)]
        for name in [*SHARED, "gam", "pgam"]
    )
    with warnings.catch_warnings(action="ignore", category=dhmm.DhmmWarning):
        print_table(header, rows)

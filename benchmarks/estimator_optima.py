"""``ColumnHMM``'s maxima and standard errors against direct optimisation, and against statsmodels.

The direct likelihood shares no code with dhmm: SciPy's densities, and a product of matrices.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas
from scipy import optimize, special, stats

import dhmm
from benchmarks.harness import print_table
from dhmm import distributions as d


class Laplace(d.Distribution):
    """With a kink, to show that a user's density need not be smooth."""

    parameters = {"location": "real", "scale": "scale"}  # noqa: RUF012

    def log_density(self, x, location, scale):
        return -np.abs(x - location) / scale - np.log(2 * scale)

    def sample(self, random, location, scale):
        return random.laplace(location, scale)


class Weibull(d.Distribution):
    """A user's own distribution, with correlated parameters."""

    parameters = {"scale": "positive", "power": "shape"}  # noqa: RUF012

    def log_density(self, x, scale, power):
        return np.log(power / scale) + (power - 1) * np.log(x / scale) - (x / scale) ** power

    def sample(self, random, scale, power):
        return scale * random.weibull(power)


class Case(NamedTuple):
    """A column ``y``, its true parameters in two states, and its log-density [frame, state]."""

    distribution: d.Distribution
    truth: dict[str, Any]
    density: Callable[..., np.ndarray]
    steered: bool = False


def _gamma(y, z, mean, shape, zero_mass):
    positive = stats.gamma.logpdf(np.where(y > 0, y, 1), shape, scale=mean / shape)
    return np.where(y > 0, np.log1p(-zero_mass) + positive, np.log(zero_mass))


def _symbols(y, z, probabilities):
    return np.log(probabilities.T)[(y[:, 0] == "b") + 2 * (y[:, 0] == "c")]


def _autoregression(y, z, intercept, coefficients, scale, df):
    location = intercept + z * coefficients[:, 0] + np.roll(y, 1) * coefficients[:, 1]
    return stats.t.logpdf(y, df, location, scale) * (np.arange(len(y)) > 0)[:, None]


CASES = {
    "Gaussian": Case(
        d.Gaussian(),
        {"mean": [0, 2], "sd": [1, 1.5]},
        lambda y, z, mean, sd: stats.norm.logpdf(y, mean, sd),
    ),
    "Student-t": Case(
        d.StudentT(),
        {"location": [0, 3], "scale": [1, 1.5], "df": [3, 5]},
        lambda y, z, location, scale, df: stats.t.logpdf(y, df, location, scale),
    ),
    "Gamma with zeros": Case(
        d.Gamma(), {"mean": [0.5, 4], "shape": [1, 3], "zero_mass": [0.2, 0.05]}, _gamma
    ),
    "von Mises": Case(
        d.VonMises(),
        {"mean": [0, 2.5], "concentration": [4, 1]},
        lambda y, z, mean, concentration: stats.vonmises.logpdf(y, concentration, mean),
    ),
    "Bernoulli": Case(
        d.Bernoulli(),
        {"probability": [0.1, 0.85]},
        lambda y, z, probability: stats.bernoulli.logpmf(y, probability),
    ),
    "Poisson": Case(
        d.Poisson(), {"rate": [1, 5]}, lambda y, z, rate: stats.poisson.logpmf(y, rate)
    ),
    "Negative binomial": Case(
        d.NegativeBinomial(),
        {"mean": [2, 15], "size": [1.5, 4]},
        lambda y, z, mean, size: stats.nbinom.logpmf(y, size, size / (size + mean)),
    ),
    "Categorical": Case(
        d.Categorical(symbols="abc"),
        {"probabilities": [[0.1, 0.2, 0.7], [0.7, 0.2, 0.1]]},
        _symbols,
    ),
    "A user's Weibull": Case(
        Weibull(),
        {"scale": [1, 4], "power": [1.2, 3]},
        lambda y, z, scale, power: stats.weibull_min.logpdf(y, power, scale=scale),
    ),
    "Covariate on transitions": Case(
        d.Gaussian(),
        {"mean": [0, 2], "sd": [1, 1]},
        lambda y, z, mean, sd: stats.norm.logpdf(y, mean, sd),
        steered=True,
    ),
    "Poisson regression": Case(
        d.Poisson(covariates=["z"]),
        {"intercept": [0, 2], "coefficients": [[0.4], [-0.3]]},
        lambda y, z, intercept, coefficients: stats.poisson.logpmf(
            y, np.exp(intercept + z * coefficients[:, 0])
        ),
    ),
    "Student-t autoregression": Case(
        d.StudentT(covariates=["z"], lags=1),
        {"intercept": [0, 3], "coefficients": [[1, 0.6], [-1, 0.2]], "scale": [1, 1], "df": [4, 4]},
        _autoregression,
    ),
}
#: The log-odds of leaving each state: an intercept, and a slope in ``z``.
LEAVING = np.array([[-2.5, 0.8], [-2.0, -0.5]])


def simulated(case: Case, n_frames: int) -> tuple[Any, pandas.DataFrame]:
    """An unfitted model whose first state is given as even odds, and a sample of the truth."""
    settings = {"transition_covariates": ["z"] * case.steered, "params": "te", "random_state": 0}
    truth, model = (dhmm.ColumnHMM(2, {"y": case.distribution}, **settings) for _ in range(2))
    truth.startprob_, truth.parameters_ = [0.5, 0.5], {"y": case.truth}
    truth.transmat_ = _matrices(LEAVING[:, :1], np.zeros((1, 1)))[0]
    truth.transition_coefficients_ = [[[0, 0], LEAVING[0]], [LEAVING[1], [0, 0]]]
    z = np.random.default_rng(1).normal(1, 1, n_frames)
    uses_z = case.steered or case.distribution.covariates
    table = truth.sample(n_frames, covariates=z if uses_z else None)[0]
    return model, table.assign(z=z)


def _matrices(leaving: np.ndarray, z: np.ndarray) -> np.ndarray:
    moves = special.expit(leaving[:, 0] + z * leaving[:, 1:].sum(axis=1))[:, :, None]
    return np.where(np.eye(2), 1 - moves, moves)


def log_likelihood(matrices: np.ndarray, scores: np.ndarray) -> float:
    """From even odds, by multiplying the frames' matrices in pairs."""
    total = scores.max(axis=1).sum()
    factors = matrices.copy()
    factors[0] = 0.5
    factors *= np.exp(scores - scores.max(axis=1, keepdims=True))[:, None]
    while len(factors) > 1:
        even = len(factors) // 2 * 2
        factors = np.concatenate([factors[:even:2] @ factors[1:even:2], factors[even:]])
        scales = factors.max(axis=(1, 2), keepdims=True)
        factors, total = factors / scales, total + np.log(scales).sum()
    return float(total + np.log(factors[0, 0].sum()))


def _flat(leaving: Any, parameters: dict[str, Any]) -> np.ndarray:
    """The last probability of each state is not free."""
    parts = [np.array(v)[:, :-1] if k == "probabilities" else v for k, v in parameters.items()]
    return np.concatenate([np.ravel(leaving), *map(np.ravel, parts)]).astype(np.float64)


def direct(case: Case, table: pandas.DataFrame) -> tuple[float, np.ndarray, np.ndarray]:
    """The maximum that BFGS finds from the truth, where it is, and the standard errors there."""
    from statsmodels.tools.numdiff import approx_hess3

    y, z = table["y"].to_numpy()[:, None], table[["z"]].to_numpy()
    first = LEAVING if case.steered else special.expit(LEAVING[:, 0])

    def cost(vector: np.ndarray) -> float:
        leaving, rest, parameters = vector[: first.size], vector[first.size :], {}
        for name, value in case.truth.items():
            size = len(_flat([], {name: value}))
            own, rest = rest[:size].reshape(2, *[-1] * (np.ndim(value) - 1)), rest[size:]
            parameters[name] = np.c_[own, 1 - own.sum(axis=1)] if name == "probabilities" else own
        leaving = leaving.reshape(2, 2) if case.steered else special.logit(leaving)[:, None]
        with np.errstate(all="ignore"):
            found = log_likelihood(_matrices(leaving, z), case.density(y, z, **parameters))
        return -found if np.isfinite(found) else 1e9

    start = _flat(first, case.truth)
    guess = np.linalg.inv(np.diag(np.abs(approx_hess3(start, cost).diagonal())))
    best = optimize.minimize(cost, start, jac="3-point", options={"hess_inv0": guess, "gtol": 1e-4})
    return -best.fun, best.x, np.sqrt(np.linalg.inv(approx_hess3(best.x, cost)).diagonal())


class Gaps(NamedTuple):
    """dhmm's log-likelihood less the other's, and the worst parameter and standard error."""

    log_likelihood: float
    parameter: float  #: In standard errors.
    error: float  #: As a share.


def _gaps(ours: tuple[Any, ...], theirs: tuple[Any, ...]) -> Gaps:
    parameters = np.abs(ours[1] - theirs[1]) / theirs[2]
    return Gaps(ours[0] - theirs[0], parameters.max(), np.abs(ours[2] / theirs[2] - 1).max())


def against_direct(case: Case, n_frames: int = 3000) -> Gaps:
    """dhmm starts from scratch."""
    model, table = simulated(case, n_frames)
    first = next(iter(case.truth))
    own = model.fit(table).parameters_["y"][first]
    model.sort_states(own.reshape(2, -1)[:, 0])  # As the truth is.
    name = "transition_coefficients_" if case.steered else "transmat_"
    found = [
        _flat(each[name][[0, 1], [1, 0]], {k: each["parameters_"]["y"][k] for k in case.truth})
        for each in (vars(model), model.standard_errors(table))
    ]
    return _gaps((model.score(table), *found), direct(case, table))


class Regression(NamedTuple):
    """One of the examples of statsmodels' ``MarkovRegression``, on the data that it ships."""

    series: str
    n_states: int
    covariates: tuple[str, ...] = ()
    lags: int = 0
    first: int = 0  #: The first row that has every covariate, or the lags of that.
    switching_variance: bool = False


REGRESSIONS = {
    "Federal funds rate: level": Regression("fedfunds", 2),
    "With its lag": Regression("fedfunds", 2, lags=1),
    "Taylor rule": Regression("fedfunds", 2, ("ogap", "inf"), lags=1, first=3),
    "Taylor rule, three states": Regression("fedfunds", 3, ("ogap", "inf"), lags=1, first=3),
    "Absolute returns, own variances": Regression("areturns", 2, lags=1, switching_variance=True),
}


def against_statsmodels(case: Regression) -> Gaps:
    """Each fits from scratch, with restarts. A transition at zero has no standard error."""
    from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression
    from statsmodels.tsa.regime_switching.tests import test_markov_regression as shipped

    names, n = [case.series, *case.covariates], case.n_states
    table = pandas.DataFrame({name: getattr(shipped, name) for name in names})[case.first :]
    y = table[case.series]
    exog = table[list(case.covariates)].assign(**{"lag": y.shift()} if case.lags else {})
    y, exog = y.to_numpy()[case.lags :], exog.to_numpy()[case.lags :]
    peer = MarkovRegression(
        y, n, exog=exog if exog.size else None, switching_variance=case.switching_variance
    )
    np.random.seed(12345)  # noqa: NPY002 (statsmodels draws its restarts from there)
    with warnings.catch_warnings(action="ignore"):
        theirs = peer.fit(search_reps=20 * (n > 2), gtol=1e-8, maxiter=1000)
    shared = [] if case.switching_variance else ["sd"]
    column = d.Gaussian(covariates=case.covariates, lags=case.lags, shared=shared)
    model = dhmm.ColumnHMM(n, {case.series: column}, start="stationary", random_state=0)
    model.set_params(n_init=10 if n > 2 else 1, tol=1e-9).fit(table)
    own, level = model.parameters_[case.series], "intercept" if exog.size else "mean"
    their_levels = theirs.params[n * (n - 1) :][:n]
    model.sort_states(np.argsort(their_levels)[own[level].argsort().argsort()])
    sd, found = model.parameters_[case.series]["sd"], []
    for each, factor in (vars(model), sd), (model.standard_errors(table), 2 * sd):
        own = each["parameters_"][case.series]
        variances = (own["sd"] * factor)[: n if case.switching_variance else 1]
        slopes = own.get("coefficients", np.empty((n, 0))).T
        found.append(np.r_[each["transmat_"].T[:-1].ravel(), own[level], slopes.ravel(), variances])
    known = ~np.isnan(found[1])
    ours = model.score(table), found[0][known], found[1][known]
    return _gaps(ours, (theirs.llf, theirs.params[known], theirs.bse[known]))


def run() -> None:
    header = ["Log-likelihood, dhmm's less theirs", "Worst parameter, in standard errors"]
    header += ["Worst standard error, relative"]
    for title, cases, compare in (
        ("Against direct optimisation", CASES, against_direct),
        ("Against statsmodels", REGRESSIONS, against_statsmodels),
    ):
        rows = ([name, *(f"{gap:.0e}" for gap in compare(case))] for name, case in cases.items())
        print_table([title, *header], rows)

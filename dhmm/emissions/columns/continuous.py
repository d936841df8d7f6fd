"""Distributions of measurements, and of angles."""

from typing import Any, ClassVar

import numpy as np
from scipy import special

from dhmm.arrays import Array
from dhmm.emissions.columns.distribution import Derivatives, Distribution
from dhmm.persistence import persistent

# mypy: disable-error-code="override"
# Each distribution names the parameters of its methods, which the base class cannot.

_LOG_TWO_PI = np.log(2 * np.pi)


@persistent("gaussian-column")
class Gaussian(Distribution):
    """The normal distribution, with a ``mean`` and an ``sd``.

    Parameters
    ----------
    covariates, lags, shared
        As for ``Distribution``.

    Examples
    --------
    >>> import dhmm
    >>> model = dhmm.ColumnHMM(1, [dhmm.distributions.Gaussian()]).fit([1.0, 5.0])
    >>> model.parameters_[0]["sd"].round(2)
    array([2.])
    """

    parameters: ClassVar = {"mean": "real", "sd": "scale"}

    def log_density(self, x: Array, mean: Array, sd: Array) -> Array:
        return -0.5 * ((x - mean) / sd) ** 2 - (np.log(sd) + 0.5 * _LOG_TWO_PI)

    def mean(self, mean: Array, sd: Array) -> Array:
        return mean

    def cdf(self, x: Array, mean: Array, sd: Array) -> Array:
        return special.ndtr((x - mean) / sd)

    def sample(self, random: np.random.Generator, mean: Array, sd: Array) -> Array:
        return random.normal(mean, sd)

    def _derivatives(self, x: Array, *_: Any, mean: Array, sd: Array) -> Derivatives:
        z = (x - mean) / sd
        squares = z * z
        return Derivatives([z / sd, squares - 1], {(0, 0): sd**-2.0, (1, 1): squares + 1})


@persistent("student-t-column")
class StudentT(Distribution):
    """Student's t, for heavy tails, with a ``location``, a ``scale`` and ``df``.

    A forecast's mean is the location, even where ``df`` is too low for a mean to exist.

    Parameters
    ----------
    covariates, lags, shared
        As for ``Distribution``.

    Examples
    --------
    >>> import dhmm
    >>> model = dhmm.ColumnHMM(1, [dhmm.distributions.StudentT()]).fit([1, 2, 3, 4, 5, 900])
    >>> model.parameters_[0]["location"].round()
    array([3.])
    """

    parameters: ClassVar = {"location": "real", "scale": "scale", "df": "shape"}

    def log_density(self, x: Array, location: Array, scale: Array, df: Array) -> Array:
        constant = -special.betaln(0.5, df / 2) - 0.5 * np.log(df) - np.log(scale)
        return constant - (df + 1) / 2 * np.log1p(((x - location) / scale) ** 2 / df)

    def guess(self, x: Array) -> dict[str, float]:
        low, middle, high = np.quantile(x, [0.2, 0.5, 0.8]).tolist()
        return {"location": middle, "scale": (high - low) / 2 or float(x.std()) or 1.0, "df": 5.0}

    def mean(self, location: Array, scale: Array, df: Array) -> Array:
        return location

    def cdf(self, x: Array, location: Array, scale: Array, df: Array) -> Array:
        return special.stdtr(df, (x - location) / scale)

    def sample(
        self, random: np.random.Generator, location: Array, scale: Array, df: Array
    ) -> Array:
        return location + scale * random.standard_t(df)

    def _features(self, x: Array) -> Array:
        """A far tail would take a cluster for itself."""
        return np.clip(x, *np.quantile(x, [0.02, 0.98]))[:, None]

    def _derivatives(
        self, x: Array, *_: Any, location: Array, scale: Array, df: Array
    ) -> Derivatives:
        z = (x - location) / scale
        trust = (df + 1) / (df + z * z)  # The weight that a frame has in the location.
        by_scale = trust * z * z - 1
        digammas = special.digamma((df + 1) / 2) - special.digamma(df / 2)
        by_df = (df * (digammas - np.log1p(z * z / df)) + by_scale) / 2
        trigammas = special.polygamma(1, df / 2) - special.polygamma(1, (df + 1) / 2)
        information = {
            (0, 0): trust / scale**2,
            (1, 1): 2 * df / (df + 3),
            (1, 2): -2 * df / ((df + 1) * (df + 3)),
            (2, 2): df**2 * trigammas / 4 - df * (df + 5) / (2 * (df + 1) * (df + 3)),
        }
        return Derivatives([trust * z / scale, by_scale, by_df], information)


@persistent("gamma-column")
class Gamma(Distribution):
    """The gamma distribution, with a mass at zero: for step lengths, rainfall and the like.

    ``mean`` and ``shape`` are those of the positive values, whose deviation is
    ``mean / sqrt(shape)``. If the data has no zero, ``zero_mass`` is 0 and is not estimated.

    Parameters
    ----------
    covariates, lags, shared
        As for ``Distribution``.

    Examples
    --------
    >>> import dhmm
    >>> model = dhmm.ColumnHMM(1, [dhmm.distributions.Gamma()]).fit([0.0, 1.0, 2.0, 6.0])
    >>> model.parameters_[0]["zero_mass"].round(2)
    array([0.25])
    """

    parameters: ClassVar = {"mean": "positive", "shape": "shape", "zero_mass": "probability"}
    _SUPPORT: ClassVar = "zero or more, as a gamma variable is"

    def log_density(self, x: Array, mean: Array, shape: Array, zero_mass: Array) -> Array:
        positive = np.where(x > 0, x, 1.0)
        scaled = shape * positive / mean
        density = shape * np.log(scaled) - scaled - np.log(positive) - special.gammaln(shape)
        return np.where(x > 0, density + np.log1p(-zero_mass), np.log(zero_mass))

    def guess(self, x: Array) -> dict[str, float]:
        mean, zeros = float(x[x > 0].mean()) if x.any() else 1.0, float(np.mean(x == 0))
        return {"mean": mean, "shape": 1.0, "zero_mass": min(zeros, 0.99)}

    def admits(self, x: Array) -> Array:
        return x >= 0

    def mean(self, mean: Array, shape: Array, zero_mass: Array) -> Array:
        return (1 - zero_mass) * mean

    def cdf(self, x: Array, mean: Array, shape: Array, zero_mass: Array) -> Array:
        return zero_mass + (1 - zero_mass) * special.gammainc(shape, shape * x / mean)

    def sample(
        self, random: np.random.Generator, mean: Array, shape: Array, zero_mass: Array
    ) -> Array:
        return random.gamma(shape, mean / shape) * (random.random(len(mean)) >= zero_mass)

    def _mid_cdf(self, x: Array, **parameters: Array) -> Array:
        return self.cdf(x, **parameters) * np.where(x > 0, 1.0, 0.5)

    def _features(self, x: Array) -> Array:
        return np.cbrt(x)[:, None]  # Which is nearly normal.

    def _derivatives(
        self, x: Array, *_: Any, mean: Array, shape: Array, zero_mass: Array
    ) -> Derivatives:
        ratio, weight = np.where(x > 0, x, 1.0) / mean, (x > 0) * shape
        by_shape = np.log(ratio) - ratio + (np.log(shape) + 1 - special.digamma(shape))
        information = {
            (0, 0): weight * (ratio + 1) / 2,
            (1, 1): weight * (shape * special.polygamma(1, shape) - 1),
            (2, 2): zero_mass * (1 - zero_mass),
        }
        gradient = [weight * (ratio - 1), weight * by_shape, (x == 0) - zero_mass]
        return Derivatives(gradient, information)


@persistent("von-mises-column")
class VonMises(Distribution):
    """The von Mises distribution of angles in radians, with a ``mean`` and a ``concentration``.

    Parameters
    ----------
    covariates, lags, shared
        As for ``Distribution``.

    Examples
    --------
    >>> import dhmm
    >>> model = dhmm.ColumnHMM(1, [dhmm.distributions.VonMises()]).fit([3.0, -3.1])
    >>> model.parameters_[0]["mean"].round(2)
    array([3.09])
    """

    parameters: ClassVar = {"mean": "angle", "concentration": "shape"}
    _SUPPORT: ClassVar = "an angle in radians, from -2π to 2π; np.radians converts degrees"

    def log_density(self, x: Array, mean: Array, concentration: Array) -> Array:
        constant = _LOG_TWO_PI + np.log(special.i0e(concentration))
        return concentration * (np.cos(x - mean) - 1) - constant

    def admits(self, x: Array) -> Array:
        return np.abs(x) <= 2 * np.pi + 1e-3

    def mean(self, mean: Array, concentration: Array) -> Array:
        """The expected point on the unit circle, as a complex number, since angles do not add."""
        return _resultant(concentration) * np.exp(1j * mean)

    def cdf(self, x: Array, mean: Array, concentration: Array) -> Array:
        """Counted from -π."""
        from scipy.stats import vonmises

        turned = (x + np.pi) % (2 * np.pi) - np.pi
        return vonmises.cdf(turned, concentration, mean) - vonmises.cdf(-np.pi, concentration, mean)

    def sample(self, random: np.random.Generator, mean: Array, concentration: Array) -> Array:
        return random.vonmises(mean, concentration)

    def _features(self, x: Array) -> Array:
        return np.column_stack([np.cos(x), np.sin(x)])

    def _derivatives(self, x: Array, *_: Any, mean: Array, concentration: Array) -> Derivatives:
        length = _resultant(concentration)
        gradient = [concentration * np.sin(x - mean), concentration * (np.cos(x - mean) - length)]
        by_mean = concentration * length
        by_concentration = concentration**2 * (1 - length**2) - by_mean
        return Derivatives(gradient, {(0, 0): by_mean, (1, 1): by_concentration})


def _resultant(concentration: Array) -> Array:
    """The length of the mean of the points on the circle."""
    return special.i1e(concentration) / special.i0e(concentration)

"""What a column's distribution is. Users derive their own from it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import combinations
from numbers import Integral
from typing import Any, ClassVar, NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.columns.links import LINKS
from dhmm.errors import InputError

_NARROW = 1e-6  # The step of a difference for the gradient, in a parameter's unit.
_WIDE = 0.1  # That for the curvature. It spans a kink, such as the one in a Laplace density.


class Derivatives(NamedTuple):
    """Of each frame's log-density, by the linked parameters. All broadcast to [frame, state].

    ``information`` is minus the second derivative, or its expectation, for pairs ``i <= j``. It
    only steers the search, so a pair that averages zero is left out.
    """

    gradient: list[Array]
    information: dict[tuple[int, int], Array]


@dataclass(frozen=True, kw_only=True, repr=False)
class Distribution:
    """The distribution of one column of a ``ColumnHMM``, and the base of a user's own.

    A subclass names its ``parameters`` and defines ``log_density``. That is enough to fit, on
    workers too. ``guess`` and ``admits`` may help, and ``sample``, ``mean`` and ``cdf`` are needed
    only for samples, forecasts and residuals.

    Parameters
    ----------
    covariates : sequence of column names
        The first parameter is then linear in these columns, on the scale of its link, with an
        ``intercept`` and ``coefficients`` for each state.
    lags : int
        So many earlier values of the column itself are covariates too: an autoregression.
    shared : sequence of names
        What is the same in every state: parameters, covariates, ``"intercept"`` or ``"lags"``.

    Attributes
    ----------
    parameters : dict
        The kind of each, by name. A ``"real"`` is any number in the column's units, and an
        ``"angle"`` is in radians. A ``"scale"`` is positive and in those units, a ``"shape"`` lies
        between 1e-4 and 1e6, and a ``"positive"`` is any other; their link is the logarithm. That
        of a ``"probability"`` is the logit.
    discrete : bool
        Whether ``log_density`` is a probability, of which a residual then takes half.

    Examples
    --------
    >>> import dhmm, numpy as np
    >>> class Exponential(dhmm.distributions.Distribution):
    ...     parameters = {"wait": "positive"}
    ...     def log_density(self, x, wait):
    ...         return -x / wait - np.log(wait)
    >>> model = dhmm.ColumnHMM(1, [Exponential()]).fit([1.0, 2.0, 6.0])
    >>> model.parameters_[0]["wait"].round(3)
    array([3.])
    """

    parameters: ClassVar[dict[str, str]] = {}
    discrete: ClassVar[bool] = False
    #: What ``admits`` asks of a value, as the end of an error message.
    _SUPPORT: ClassVar[str] = "possible under its distribution"

    covariates: Sequence[Any] = ()
    lags: int = 0
    shared: Sequence[Any] = ()

    def __post_init__(self) -> None:
        for name in ("covariates", "shared"):
            value = getattr(self, name)
            object.__setattr__(self, name, (value,) if isinstance(value, str) else tuple(value))
        self._check()

    def _check(self) -> None:
        name, kinds = type(self).__name__, list(self.parameters.values())
        if not kinds or set(kinds) - set(LINKS):
            raise InputError(
                f"{name}.parameters must give each parameter one of the kinds {list(LINKS)}"
            )
        if not isinstance(self.lags, Integral) or self.lags < 0:
            raise InputError(f"lags must be a whole number, 0 or more, not {self.lags!r}")
        if self.lags and kinds[0] != "real":
            raise InputError(
                f"{name} cannot have lags, since its first parameter is not in the column's units",
                remedy="Add a column of the earlier values, transformed, as a covariate.",
            )
        if unknown := [each for each in self.shared if each not in self._slots()]:
            raise InputError(f"{name} cannot share {unknown}; it has {self._slots()}")

    def __repr__(self) -> str:
        given = [each.name for each in fields(self) if getattr(self, each.name) != each.default]
        return f"{type(self).__name__}({', '.join(f'{k}={getattr(self, k)!r}' for k in given)})"

    def _slots(self) -> list[Any]:
        """The name of each number that a state has."""
        first, *others = self.parameters
        predictors = [*self.covariates, *["lags"] * self.lags]
        return ["intercept" if predictors else first, *predictors, *others]

    def log_density(self, x: Array, *parameters: Array, **named: Array) -> Array:
        """The log-density, or the log-probability, of each value in each state.

        Parameters
        ----------
        x : array of shape (n_frames, 1)
            None is missing.
        **parameters : arrays of shape (n_components,) or (n_frames, n_components)

        Returns
        -------
        array of shape (n_frames, n_components)

        Examples
        --------
        >>> from dhmm.distributions import Poisson
        >>> Poisson().log_density(np.array([[0.0]]), rate=np.array([1.0, 2.0]))
        array([[-1., -2.]])
        """
        raise NotImplementedError(f"{type(self).__name__} must define log_density")

    def guess(self, x: Array) -> dict[str, float]:
        """Rough parameters for some values, from which the search starts.

        Parameters
        ----------
        x : array of shape (n_frames,)

        Returns
        -------
        dict
            By default each parameter has a typical value for its kind.

        Examples
        --------
        >>> from dhmm.distributions import Gaussian
        >>> Gaussian().guess(np.array([1.0, 3.0]))
        {'mean': 2.0, 'sd': 1.0}
        """
        typical = {
            "real": np.median(x),
            "angle": np.angle(np.exp(1j * x).sum()),
            "scale": np.std(x) or 1.0,
            "positive": np.abs(x).mean() or 1.0,
            "shape": 2.0,
            "probability": 0.5,
        }
        return {name: float(typical[kind]) for name, kind in self.parameters.items()}

    def admits(self, x: Array) -> Array:
        """Which values can occur. Any other is an error that names its place.

        Parameters
        ----------
        x : array of shape (n_frames,)

        Returns
        -------
        bool array of shape (n_frames,)

        Examples
        --------
        >>> from dhmm.distributions import Poisson
        >>> Poisson().admits(np.array([2.0, 2.5]))
        array([ True, False])
        """
        return np.ones(len(x), bool)

    def mean(self, *parameters: Array, **named: Array) -> Array:
        """The expected value, for ``forecast``.

        Parameters
        ----------
        **parameters : arrays that broadcast together

        Returns
        -------
        array

        Examples
        --------
        >>> from dhmm.distributions import Gamma
        >>> Gamma().mean(mean=4.0, shape=2.0, zero_mass=0.25)
        3.0
        """
        raise NotImplementedError(f"a forecast needs {type(self).__name__} to define mean")

    def cdf(self, x: Array, *parameters: Array, **named: Array) -> Array:
        """The probability of a value of ``x`` or less, for ``residuals``.

        Parameters
        ----------
        x, **parameters
            As for ``log_density``.

        Returns
        -------
        array of shape (n_frames, n_components)

        Examples
        --------
        >>> from dhmm.distributions import Gaussian
        >>> Gaussian().cdf(np.array([[1.0]]), mean=np.array([1.0]), sd=np.array([2.0]))
        array([[0.5]])
        """
        raise NotImplementedError(f"residuals need {type(self).__name__} to define cdf")

    def sample(self, random: np.random.Generator, *parameters: Array, **named: Array) -> Array:
        """One random value for each set of parameters.

        Parameters
        ----------
        random : numpy.random.Generator
        **parameters : arrays of shape (n_frames,)

        Returns
        -------
        array of shape (n_frames,)

        Examples
        --------
        >>> from dhmm.distributions import Bernoulli
        >>> Bernoulli().sample(np.random.default_rng(0), probability=np.array([0.0, 1.0]))
        array([0, 1])
        """
        raise NotImplementedError(f"sampling needs {type(self).__name__} to define sample")

    def _mid_cdf(self, x: Array, **parameters: Array) -> Array:
        """A value that has a probability of its own is placed in the middle of it."""
        below = self.cdf(x, **parameters)
        return below - np.exp(self.log_density(x, **parameters)) / 2 if self.discrete else below

    def _features(self, x: Array) -> Array:
        """Values [frame, any] whose distances say how alike frames are, to cluster them."""
        return x[:, None]

    def _derivatives(self, x: Array, weights: Array, spread: float, **given: Array) -> Derivatives:
        """By differences. ``weights`` are the posteriors, and ``spread`` is the column's."""
        names, kinds = list(self.parameters), list(self.parameters.values())

        def moved(steps: dict[int, Any]) -> Array:
            changed = {
                names[i]: LINKS[kinds[i]].invert(LINKS[kinds[i]].apply(given[names[i]]) + step)
                for i, step in steps.items()
            }
            return np.where(weights > 0, self.log_density(x, **given | changed), 0.0)

        gradient, wide, bends, here = [], [], [], moved({})
        for i, kind in enumerate(kinds):
            unit = spread if kind == "real" else 1.0
            slope = (moved({i: _NARROW * unit}) - moved({i: -_NARROW * unit})) / (
                2 * _NARROW * unit
            )
            sharpness = (weights * slope**2).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-300)
            gradient.append(slope)
            wide.append(_WIDE / np.maximum(np.sqrt(sharpness), 1 / unit))
            bends.append(2 * here - moved({i: wide[i]}) - moved({i: -wide[i]}))
        information = {(i, i): bend / wide[i] ** 2 for i, bend in enumerate(bends)}
        for i, j in combinations(range(len(names)), 2):
            ends = moved({i: wide[i], j: wide[j]}) + moved({i: -wide[i], j: -wide[j]})
            information[i, j] = (2 * here - ends - bends[i] - bends[j]) / (2 * wide[i] * wide[j])
        # A wide step may leave the support. The curvature only steers, so that frame is left out.
        finite = {
            pair: np.where(np.isfinite(each), each, 0.0) for pair, each in information.items()
        }
        return Derivatives(gradient, finite)

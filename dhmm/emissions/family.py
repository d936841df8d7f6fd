"""What every emission family is.

An *emission* is the distribution of one tied state: a mixture of one or more *components*. The
log-density of a component, its mixture weight included, is the dot product of its *coefficients*
with the *terms* of a frame: ``[x, x², 1]`` for a diagonal Gaussian, the autocorrelations for an
autoregressive model. The last term is always 1. The statistics of a component are the sum of the
terms weighted by its posterior, so one scoring kernel and one accumulator serve every family.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from dhmm.arrays import Array, owners_of, take_rows
from dhmm.kernels.mixtures.linear_form import LinearForm
from dhmm.statistics import Additive

Family = TypeVar("Family", covariant=True)

#: The logarithm of zero as a coefficient. It is finite because a term may be 0.
LOG_ZERO = -1e30


class Evaluation(NamedTuple):
    """Some frames under every component, in float64, with missing values (NaN) marginalised."""

    scores: Array  #: [frame, component]: log-densities with the weights, without ``log_base``
    sums: Callable[[Array], Array]  #: From posteriors [frame, component] to the sums of terms.


@dataclass(frozen=True)
class MixtureStatistics(Additive):
    """The sufficient statistics of any family. Two of them add with ``+``.

    Parameters
    ----------
    sums : float64 array of shape (n_components, n_terms)
        The sums of the frames' terms, weighted by each component's posterior.

    Attributes
    ----------
    occupancy : array of shape (n_components,)
        The expected number of frames of each component, which is the last column of ``sums``.
    """

    sums: Array

    @property
    def occupancy(self) -> Array:
        """The expected number of frames of each component."""
        return self.sums[:, -1]

    def by_emission(self, offsets: Array) -> "MixtureStatistics":
        """The statistics of one component for each emission."""
        return MixtureStatistics(np.add.reduceat(self.sums, offsets[:-1]))


@dataclass(frozen=True)
class Update(Generic[Family]):
    """The result of an M-step: new parameters, and what it took to get them.

    Parameters
    ----------
    emissions : Emissions
        The new parameters.
    _gain : float
        The rise of the auxiliary function, as ``Emissions.gain_over`` gives it. Pass it by
        position.
    floored : int
        The number of components with a parameter held at its floor.
    starved : int
        The number of components with too few frames, which kept their parameters.
    """

    emissions: Family
    _gain: float | Callable[[], float]  # It may be left until asked for: it is as dear as the rest.
    floored: int = 0
    starved: int = 0

    @property
    def gain(self) -> float:
        """The rise of the auxiliary function, which the log-likelihood rises by at least."""
        return self._gain() if callable(self._gain) else self._gain


class Emissions(ABC):
    """The distributions of a model's tied states. A family is a frozen, persistent dataclass.

    Each *emission* is a mixture of one or more *components*. A component's log-density, its mixture
    weight included, is the dot product of its coefficients with the terms of a frame.

    Attributes
    ----------
    offsets : int array of shape (n_emissions + 1,)
        A field of every family. Emission ``e`` has the components ``offsets[e]:offsets[e + 1]``, at
        least one.
    DIMENSIONS : dict of str to tuple of str
        A class attribute that names the axes of each other array field. Those with a row for each
        component begin with ``"component"``.
    n_emissions, n_components : int
        The numbers of tied states, and of components in all.
    """

    offsets: Array
    DIMENSIONS: ClassVar[dict[str, Any]]

    def __getstate__(self) -> dict[str, Any]:
        """Send workers the parameters alone, without what is cached beside them."""
        return {f.name: getattr(self, f.name) for f in fields(self)}  # type: ignore[arg-type]

    @abstractmethod
    def terms(self, frames: Array) -> Array:
        """The sufficient statistics of each frame. A family defines it.

        Parameters
        ----------
        frames : array of shape (n_frames, n_features)

        Returns
        -------
        float64 array of shape (n_frames, n_terms)
            The last term is 1. Training and decoding take them as float32, so keep them near the
            scale of 1.
        """

    @abstractmethod
    def coefficients(self) -> Array:
        """The natural parameters of each component. A family defines it.

        Returns
        -------
        float64 array of shape (n_components, n_terms)
            All finite. The last has the logarithms of the normaliser and of the mixture weight.
        """

    @abstractmethod
    def update(self, statistics: MixtureStatistics, **options: Any) -> Update[Self]:
        """The M-step. A family defines it.

        Parameters
        ----------
        statistics : MixtureStatistics
            The sums of the terms over the corpus. A component may have no frames.
        **options
            ``reestimate`` passes ``variance_floor`` and ``variance_smoothing``. Every option needs
            a default, and one that is meant for another family is ignored.

        Returns
        -------
        Update
        """

    @abstractmethod
    def sample(self, emissions: Array, random: np.random.Generator) -> Array:
        """Draw one frame from each of some emissions. A family defines it.

        Parameters
        ----------
        emissions : int array of shape (n_frames,)
            The numbers of the emissions.
        random : numpy.random.Generator

        Returns
        -------
        array of shape (n_frames, n_features)
        """

    @property
    def partitioned(self) -> bool:
        """Whether a frame belongs to its best component alone, instead of to their sum."""
        return False

    @property
    def n_emissions(self) -> int:
        return len(self.offsets) - 1

    @property
    def n_components(self) -> int:
        return int(self.offsets[-1])

    @property
    def working_width(self) -> int:
        """About how many values ``mix`` holds for each frame."""
        return sum(self.coefficients().shape)

    def log_base(self, frames: Array) -> Array:
        """The part of the log-density that is the same for every component. By default it is 0.

        Parameters
        ----------
        frames : array of shape (n_frames, n_features)

        Returns
        -------
        array of shape (n_frames,)
        """
        return np.zeros(len(frames))

    def inputs(self, frames: Array) -> Array:
        """What the sparse kernels take with ``linear_form``: float32 [frame, input]."""
        return np.ascontiguousarray(self.terms(frames)[:, :-1], np.float32)

    @cached_property
    def linear_form(self) -> LinearForm:
        coefficients = np.ascontiguousarray(self.coefficients(), np.float32)
        ones = np.ones(coefficients.shape[1] - 1, np.float32)
        offsets = np.array(self.offsets, np.int64)
        return LinearForm(coefficients, offsets, 0 * ones, ones, False, self.partitioned)

    def evaluate(self, frames: Array) -> Evaluation:
        """What the dense pass needs. A frame with a missing term counts for nothing here."""
        terms = self.terms(frames)
        if np.isnan(terms.sum()):
            terms[np.isnan(terms).any(axis=1)] = 0
        return Evaluation(terms @ self.coefficients().T, lambda shares: shares.T @ terms)

    def score(self, frames: Array) -> Array:
        """The log-density of every frame under every emission, with which a family can be tested.

        Parameters
        ----------
        frames : array of shape (n_frames, n_features)

        Returns
        -------
        float64 array of shape (n_frames, n_emissions)
        """
        return self.mix(frames).scores + self.log_base(frames)[:, None]

    def accumulate(self, frames: Array, posteriors: Array) -> MixtureStatistics:
        """The statistics of frames, given dense posteriors [frame, emission]."""
        return MixtureStatistics(self.mix(frames).sums(posteriors))

    def gain_over(self, old: Self, statistics: MixtureStatistics) -> float:
        """The rise of the auxiliary function from other parameters to these.

        Parameters
        ----------
        old : Emissions
            The parameters before the M-step.
        statistics : MixtureStatistics
            What the M-step was given.

        Returns
        -------
        float
        """
        return float(np.vdot(self.coefficients() - old.coefficients(), statistics.sums))

    def take(self, emissions: Array) -> Self:
        """These emissions, in this order."""
        return self._of_components(*take_rows(self.offsets, emissions))

    def mix(self, frames: Array) -> Evaluation:
        """As ``evaluate``, with scores and posteriors that are by emission."""
        scores, sums = evaluation = self.evaluate(frames)
        if self.n_components == self.n_emissions:
            return evaluation
        from dhmm.kernels.dense import mixing as dense_mixing

        shares, offsets = dense_mixing.new_shares(*scores.shape), np.array(self.offsets, np.int64)
        mixed = np.empty((len(scores), self.n_emissions))
        lanes = dense_mixing.new_shares(1, self.n_components).ravel()
        dense_mixing.mix(scores, offsets, self.partitioned, lanes, shares, mixed)

        def mixed_sums(posteriors: Array) -> Array:
            posteriors = self._checked_posteriors(frames, posteriors)
            dense_mixing.divide_among(posteriors, owners_of(offsets), shares, scores)
            return sums(scores)

        return Evaluation(mixed, mixed_sums)

    def _checked_posteriors(self, frames: Array, posteriors: Array) -> Array:
        """As kernels take them: they check no bounds."""
        if posteriors.shape != (shape := (len(frames), self.n_emissions)):
            raise ValueError(f"posteriors have the shape {posteriors.shape}, not {shape}")
        return np.ascontiguousarray(posteriors, np.float64)

    def _of_components(self, components: Array | slice, offsets: Array) -> Self:
        names = [name for name, axes in self.DIMENSIONS.items() if axes[0] == "component"]
        rows = {name: getattr(self, name)[components] for name in names}
        return replace(self, offsets=offsets, **rows)  # type: ignore[type-var]


def floored_log(probabilities: Array) -> Array:
    """Logarithms that may serve as coefficients: that of zero is ``LOG_ZERO``."""
    with np.errstate(divide="ignore"):
        return np.maximum(np.log(probabilities), LOG_ZERO)

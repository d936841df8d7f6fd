"""From the spectrum to an encoder's frames: choose its layers, and project them by LDA.

The stages before this one work on the cepstra alone, so the states that the projection learns to
tell apart lie where the sounds do. An encoder's own alignment would be free to drift.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from msgspec import structs

from dhmm.arrays import Array, neighbours
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.errors import InputError
from dhmm.frontend.encoder import Encoder
from dhmm.frontend.settings import FrontEnd
from dhmm.models.fit import Fit
from dhmm.models.model import Model
from dhmm.models.parts import Aspect
from dhmm.models.projection import Projection
from dhmm.statistics import Additive
from dhmm.store.batch import speaker_of
from dhmm.store.partition import Partition
from dhmm.training.passes import for_workers
from dhmm.training.settings import Count, Positive
from dhmm.training.stage import NOT_DIAGONAL, Contract, Run, Stage, Trait
from dhmm.training.stages.lda import discriminants
from dhmm.training.stages.normalisation_prior import corpus_moments
from dhmm.training.targets import target_emissions

#: Over frames that come in equal pairs, this is linear interpolation.
_INTERPOLATION = np.array([0.25, 0.5, 0.25], np.float32)
_FOLDS = 4  # of speakers, one of which is held out
_JUDGED_FRAMES = 10_000
_MOST_SUBSETS = 4  # layers whose every subset is tried; of more, only each alone and all together
_TOLERANCE = 0.003  # of the share of frames that are right: a cheaper choice may lose so much
_RIDGE = 0.02  # as a share of each value's variance
_PRIOR_FRAMES = 5.0  # with which a state's mean is drawn to the mean of all


@dataclass(frozen=True)
class _Scatter(Additive):
    """As in ``lda``: the last value of a frame is 1."""

    sums: Array  #: [fold, emission, value + 1]
    products: Array  #: [fold, value + 1, value + 1]


class _Choice(NamedTuple):
    """In the order of cost: an encoder stops at the last layer that is needed."""

    deepest: int
    dimensions: int
    n_layers: int
    layers: tuple[int, ...]


class _Classifier(NamedTuple):
    """One Gaussian for each emission, all with unit variances, after a projection."""

    columns: Array  #: Of the encoder's values.
    matrix: Array  #: [dimension, column]
    means: Array  #: [emission, dimension]
    counts: Array  #: [emission]
    centre: Array  #: [dimension]
    variance: Array  #: [dimension], of all frames

    def classes(self, frames: Array, dimensions: int) -> Array:
        means = self.means[:, :dimensions].astype(np.float32)
        projected = frames[:, self.columns] @ self.matrix[:dimensions].T.astype(np.float32)
        biases = np.log(self.counts + 0.1) - 0.5 * (means**2).sum(axis=1)
        return (projected @ means.T + biases.astype(np.float32)).argmax(axis=1)


class EncoderLayers(Stage, frozen=True, tag="encoder_layers"):
    """Chooses among the stored layers of an encoder, and projects them to tell the states apart.

    Each set of layers and each size is judged by the share of held-out speakers' frames that it
    puts in the right state, and the cheapest that is as good as the best is kept. Every state is
    left with one Gaussian. Earlier stages of a recipe that has this one see only the spectrum.

    Parameters
    ----------
    dimensions : tuple of int
        The sizes of projection to choose from.
    hours : float
        At most about so much speech is used.
    prior_frames : float
        So many frames of the corpus's mean and variance join each speaker's own.
    """

    CONTRACT = Contract(
        needs=(Fit,),
        refuses=(*NOT_DIAGONAL, Trait.ADAPTED),
        changes=(Aspect.FEATURES,),
        makes=(Trait.TRANSFORMED,),
    )

    dimensions: tuple[Count, ...] = (32, 48, 64)
    hours: Positive = 3.0
    prior_frames: Positive = 100.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if min(self.dimensions, default=0) < 1:
            raise InputError("dimensions needs one or more sizes, each of 1 or more")

    def apply(self, model: Model, run: Run) -> Model:
        if (encoder := run.encoder) is None:
            raise needs_encoder()
        front_end = structs.replace(model.front_end, analysis=encoder, prior=None, deltas=0)
        front_end = structs.replace(front_end, drop_level=False)
        wide = replace(run, whole=run.whole.with_front_end(front_end))
        prior = corpus_moments(front_end, wide).as_prior(self.prior_frames)
        front_end = structs.replace(front_end, prior=prior)

        most_frames = 3600 * self.hours / front_end.frame_shift
        pairs = list(zip(run.sample(most_frames), wide.sample(most_frames), strict=True))
        shared = for_workers(model), front_end
        found = run.engine.map_reduce(_scatter, pairs, shared, name="scatter")
        choice, why = self._chosen(encoder, found, pairs, shared, run)

        whole = found.sums.sum(axis=0), found.products.sum(axis=0)
        classifier = _classifier(encoder, choice.layers, *whole, choice.dimensions)
        return _projected(model, front_end, choice.layers, classifier).noted(self.name, why)

    def _chosen(
        self,
        encoder: Encoder,
        found: _Scatter,
        pairs: list[tuple[Partition, Partition]],
        shared: tuple[Model, FrontEnd],
        run: Run,
    ) -> tuple[_Choice, str]:
        sizes = found.products[:, -1, -1]
        n_classes = int(np.count_nonzero(found.sums[:, :, -1].sum(axis=0)))
        if n_classes < 2:
            raise InputError("too little speech was aligned to project an encoder's frames")
        dimensions = sorted({min(size, n_classes - 1) for size in self.dimensions})
        if np.count_nonzero(sizes) < 2:
            choice = _choice(encoder.layers, dimensions[-1])
            return choice, f"{_described(choice)}: no speaker can be held out to choose others"
        fold = int(np.where(sizes > 0, np.abs(sizes - sizes.sum() / _FOLDS), np.inf).argmin())
        sums, products = (each.sum(axis=0) - each[fold] for each in (found.sums, found.products))
        statistics = sums, products, dimensions[-1]
        classifiers = {each: _classifier(encoder, each, *statistics) for each in _subsets(encoder)}
        step = int(max(sizes[fold] // _JUDGED_FRAMES, 1))
        test = *shared, fold, step, list(classifiers.values()), dimensions
        counts = run.engine.map_reduce(_judge, pairs, test, name="held out")
        choices = [_choice(layers, size) for layers in classifiers for size in dimensions]
        right = dict(zip(choices, counts["right"].ravel() / counts["frames"], strict=True))
        choice = min(each for each in right if right[each] >= max(right.values()) - _TOLERANCE)
        alone = ", ".join(
            f"layer {layer} has {100 * right[_choice((layer,), dimensions[-1])]:.1f} %"
            for layer in encoder.layers
        )
        why = f"{100 * right[choice]:.1f} % of {counts['frames']:,} held-out frames are in the "
        why += f"right state, and the best choice has {100 * max(right.values()):.1f} %"
        return choice, f"{_described(choice)}: {why}; alone, {alone}"


def needs_encoder() -> InputError:
    """The error for a recipe that has this stage, and no encoder."""
    remedy = "Name one, as in --encoder facebook/wav2vec2-base-960h."
    return InputError("this recipe works on the frames of an encoder", remedy=remedy)


def _choice(layers: tuple[int, ...], dimensions: int) -> _Choice:
    return _Choice(layers[-1], dimensions, len(layers), layers)


def _described(choice: _Choice) -> str:
    layers = ", ".join(map(str, choice.layers))
    return f"layer{'s' * (choice.n_layers > 1)} {layers} to {choice.dimensions} values"


def _subsets(encoder: Encoder) -> Iterator[tuple[int, ...]]:
    count = len(encoder.layers)
    for size in range(1, count + 1) if count <= _MOST_SUBSETS else (1, count):
        yield from combinations(encoder.layers, size)


def _classifier(
    encoder: Encoder, layers: tuple[int, ...], sums: Array, products: Array, dimensions: int
) -> _Classifier:
    first = encoder.spectrum.width
    columns = np.array(encoder.columns_of(encoder.narrowed(layers))[first:]) - first
    own = np.append(columns, -1)
    sums, products = sums[:, own], products[np.ix_(own, own)]
    squares = products.diagonal()[:-1] - products[-1, :-1] ** 2 / products[-1, -1]
    products = products + np.diag(np.append(_RIDGE * squares, 0))
    matrix, centre, variance = discriminants(sums, products, dimensions)
    counts = sums[:, -1]
    means = (sums[:, :-1] @ matrix.T + _PRIOR_FRAMES * centre) / (counts[:, None] + _PRIOR_FRAMES)
    return _Classifier(columns, matrix, means, counts, centre, variance)


def _projected(
    model: Model, front_end: FrontEnd, layers: tuple[int, ...], classifier: _Classifier
) -> Model:
    """The model with only these layers, and the classifier's Gaussians as its emissions."""
    whole, prior = front_end.analysis, front_end.prior
    assert isinstance(whole, Encoder) and prior is not None
    encoder = whole.narrowed(layers)
    mean, variance = (
        tuple(values[column] for column in whole.columns_of(encoder))
        for values in (prior.mean, prior.variance)
    )
    prior = structs.replace(prior, mean=mean, variance=variance)
    # The cepstra get no weight: noise harms them far more than it does the encoder.
    matrix = np.pad(classifier.matrix, ((0, 0), (encoder.spectrum.width, 0)))
    projection = Projection(encoder.width, 1, np.kron(_INTERPOLATION, matrix).astype(np.float32))
    flat = DiagonalMixtures.flat(len(classifier.means), classifier.centre, classifier.variance)
    return replace(
        model,
        front_end=structs.replace(front_end, analysis=encoder, prior=prior),
        transforms=(projection,),
        emissions=replace(flat, means=classifier.means, variances=np.ones_like(classifier.means)),
    )


def _folds(
    pair: tuple[Partition, Partition], model: Model, front_end: FrontEnd, step: int = 1
) -> Iterator[tuple[int, Array, Array]]:
    """For each fold of speakers, every ``step``-th frame's encoder values, and its emission."""
    targets, base = target_emissions(pair[0], model), pair[1].read()
    frames = front_end.finish(base.frames, base.offsets, base.speakers)
    frames = frames[:, front_end.spectral.base_width :]
    names = (speaker_of(each).encode(errors="surrogateescape") for each in base.utterances)
    folds = np.repeat([zlib.crc32(name) % _FOLDS for name in names], np.diff(base.offsets))
    for fold in np.unique(folds).tolist():
        rows = np.flatnonzero((folds == fold) & (targets >= 0))[::step]
        rows = rows[np.argsort(targets[rows], kind="stable")]
        near = neighbours(base.offsets, rows, np.arange(-1, 2)).T
        values = sum(weight * frames[at] for weight, at in zip(_INTERPOLATION, near, strict=True))
        yield fold, np.asarray(values), targets[rows]


def _scatter(pair: tuple[Partition, Partition], shared: tuple[Model, FrontEnd]) -> _Scatter:
    model, front_end = shared
    size = front_end.base_width - front_end.spectral.base_width + 1
    sums = np.zeros((_FOLDS, model.emissions.n_emissions, size))
    products = np.zeros((_FOLDS, size, size))
    for fold, values, emissions in _folds(pair, model, front_end):
        if len(values):
            vectors = np.pad(values, ((0, 0), (0, 1)), constant_values=1)
            classes, firsts = np.unique(emissions, return_index=True)
            sums[fold, classes] = np.add.reduceat(vectors, firsts)
            products[fold] = vectors.T @ vectors
    return _Scatter(sums, products)


def _judge(
    pair: tuple[Partition, Partition],
    test: tuple[Model, FrontEnd, int, int, list[_Classifier], list[int]],
) -> dict[str, Array]:
    """How many held-out frames there are, and how many are right: [classifier, size]."""
    model, front_end, held_out, step, classifiers, dimensions = test
    right, n_frames = np.zeros((len(classifiers), len(dimensions))), 0
    for fold, values, emissions in _folds(pair, model, front_end, step):
        if fold == held_out:
            n_frames += len(values)
            for row, classifier in enumerate(classifiers):
                found = [classifier.classes(values, size) for size in dimensions]
                right[row] = (np.array(found) == emissions).sum(axis=1)
    return {"right": right, "frames": np.array(n_frames)}

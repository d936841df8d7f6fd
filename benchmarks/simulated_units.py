"""The random HMMs of Baghdasaryan's chapter 4, and the experiments on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import dhmm
from dhmm.arrays import Array, offsets_of
from dhmm.engine import Engine
from dhmm.graphs.segment_graphs import DurationWeights, unit_loop
from dhmm.graphs.topology import Topology, left_to_right
from dhmm.kernels.mixtures.scoring import score_all
from dhmm.methods.segmental.segmentations import Segmentation, best_string, exact, segment_scores
from dhmm.methods.segmental.thesis_search import thesis_search
from dhmm.methods.segmental.unit_training import Segments, SegmentTrainer
from dhmm.models.durations import Durations, DurationStatistics

STATES, COMPONENTS, UNITS = 3, 5, 10
LONGEST, LAST_STAY = 20, 5
SHORTEST = STATES - 1 + LAST_STAY
#: The variances of the first two cepstra of TIMIT, as the thesis gives them.
SPEECH_VARIANCES = np.array([71.9501, 17.7871])


@dataclass(frozen=True)
class Source:
    """A left-to-right HMM. A sequence ends after 20 frames, or after 5 in the last state."""

    stay: Array  #: [state]
    weights: Array  #: [state, component]
    means: Array  #: [state, component, value]
    covariances: Array  #: [state, component, value, value]

    @classmethod
    def random(
        cls, random: np.random.Generator, variances: Array, *, dependent: bool = False
    ) -> "Source":
        """Means are uniform from -5 to 5. ``variances`` broadcasts to [state, component, value].

        Dependent values have the correlations of ``A Aᵀ``, where ``A`` is uniform from 0 to 1.
        """
        width = variances.shape[-1]
        shape = STATES, COMPONENTS, width
        odds, weights = random.random((2, STATES)), random.random(shape[:2])
        roots = random.random((*shape, 2 * width)) if dependent else np.eye(width)
        roots = roots / np.linalg.norm(roots, axis=-1, keepdims=True)
        roots = roots * np.sqrt(np.broadcast_to(variances, shape))[..., None]
        stay = np.append((odds[0] / odds.sum(axis=0))[:-1], 1.0)
        weights /= weights.sum(axis=1, keepdims=True)
        return cls(stay, weights, random.uniform(-5, 5, shape), roots @ roots.mT)

    def sample(self, n: int, random: np.random.Generator) -> tuple[Array, Array, Array]:
        """The frames of ``n`` sequences, their lengths, and the state of each frame."""
        stays = np.column_stack([random.geometric(1 - self.stay[:-1], (n, 2)), [LAST_STAY] * n])
        stays = np.diff(np.minimum(stays.cumsum(axis=1), LONGEST), prepend=0)
        states = np.tile(np.arange(STATES), n).repeat(stays.ravel())
        chosen = (self.weights.cumsum(axis=1)[states, :-1] < random.random((len(states), 1))).sum(1)
        frames = random.standard_normal((len(states), self.means.shape[2]))
        for at in np.ndindex(self.weights.shape):
            rows = (states == at[0]) & (chosen == at[1])
            frames[rows] = (
                frames[rows] @ np.linalg.cholesky(self.covariances[at]).T + self.means[at]
            )
        return frames, stays.sum(axis=1), states

    def estimator(self) -> "dhmm.GMMHMM":
        """The true parameters. The estimator does not know when a sequence must end."""
        model = dhmm.GMMHMM(STATES, COMPONENTS, covariance_type="full")
        model.startprob_ = np.eye(STATES)[0]
        model.transmat_ = np.diag(self.stay) + np.diag(1 - self.stay[:-1], 1)
        model.weights_, model.means_, model.covars_ = self.weights, self.means, self.covariances
        return model


def recovered_states(
    seed: int,
    variances: Array,
    *,
    dependent: bool = False,
    kinds: Sequence[str] = ("diag",),
    fits: int = 2,
) -> list[float]:
    """Section 4.3: the per cent of frames in the right state, for the truth and for each fit.

    Each variance is uniform between 0 and that of its value in ``variances``.
    """
    random = np.random.default_rng(seed)
    shares = random.uniform(0.01, 1, (STATES, COMPONENTS, len(variances)))
    source = Source.random(random, shares * variances, dependent=dependent)
    frames, lengths, states = source.sample(1000, random)
    settings = {
        "topology": "left-to-right",
        "n_iter": 30,
        "tol": 1.0,
        "n_init": fits,
        "random_state": seed,
    }
    fitted = [dhmm.GMMHMM(STATES, COMPONENTS, covariance_type=kind, **settings) for kind in kinds]
    models = [source.estimator(), *(each.fit(frames, lengths) for each in fitted)]
    return [100 * float(np.mean(each.predict(frames, lengths) == states)) for each in models]


class Sentence(NamedTuple):
    """A string of segments."""

    frames: Array
    units: Array
    lengths: Array


class Simulation:
    """Section 4.4: ten random sources, and a segmental model trained on 1,000 segments of each.

    The model's units have so many ``states``. With the same seed, the sources are the same.
    """

    def __init__(
        self, seed: int, variances: Array, *, dependent: bool = False, states: int = STATES
    ) -> None:
        self.random = random = np.random.default_rng(seed)
        self.sources = [Source.random(random, variances, dependent=dependent) for _ in range(UNITS)]
        frames, lengths, _ = zip(*(each.sample(1000, random) for each in self.sources), strict=True)
        units, self.lengths = np.arange(UNITS).repeat(1000), np.array(lengths)
        segments = Segments(np.concatenate(frames, dtype="f4"), offsets_of(self.lengths), units)
        trainer = SegmentTrainer(Engine(), [segments], lambda item, _: item, None, {})
        topology = Topology.from_matrices(
            {str(unit): left_to_right(states) for unit in range(UNITS)}
        )
        start = trainer.start(topology, components=COMPONENTS, frames_per_component=1, passes=3)
        self.topology, self.emissions = trainer.refine(start, 5 * states)
        counts = DurationStatistics.of(units, self.lengths.ravel(), UNITS)
        self.durations = {
            kind: Durations.fit(counts, kind=kind) for kind in ("gaussian", "histogram")
        }
        self.graph = unit_loop(
            self.topology,
            np.arange(self.topology.n_states),
            DurationWeights.of(self.durations["histogram"]),
            np.full((UNITS + 1, UNITS + 1), -np.log(UNITS)),
        )

    def sentences(self, n: int) -> list[Sentence]:
        """Strings of 40 units, all equally likely."""
        units = self.random.integers(UNITS, size=(n, 40))
        pools = []
        for source, count in zip(
            self.sources, np.bincount(units.ravel(), None, UNITS), strict=True
        ):
            frames, lengths, _ = source.sample(count + 1, self.random)
            pools.append(np.split(frames, lengths.cumsum()[:-1]))
        drawn = [[pools[unit].pop() for unit in string] for string in units]
        return [
            Sentence(np.concatenate(parts), string, np.array([len(part) for part in parts]))
            for parts, string in zip(drawn, units, strict=True)
        ]

    def decode(self, sentence: Sentence, search: str, **settings: object) -> Array:
        """The unit of each frame, or -1, by the search ``known``, ``exact`` or ``thesis``."""
        scores = score_all(self.emissions.linear_form, self.emissions.inputs(sentence.frames))
        if search == "known":
            edges = offsets_of(sentence.lengths)
            by_segment = segment_scores(self.graph, scores, edges[:-1], edges[1:], SHORTEST)
            path = Segmentation(best_string(self.graph, by_segment)[0], edges[:-1], edges[1:], 0.0)
        elif search == "exact":
            path = exact(self.graph, scores)
        else:
            path = thesis_search(self.graph, scores, self.durations["gaussian"].limits, **settings)
        units = np.full(len(scores), -1)
        for unit, start, stop in zip(*path[:3], strict=True):
            units[start:stop] = unit
        return units

    def accuracy(self, sentences: Sequence[Sentence], search: str, **settings: object) -> float:
        """The mean over sentences of the per cent of frames that get the right unit."""
        right = (self.decode(s, search, **settings) == s.units.repeat(s.lengths) for s in sentences)
        return 100 * float(np.mean([each.mean() for each in right]))

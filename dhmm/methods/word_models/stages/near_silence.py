"""Prepare silence for pauses far quieter than any that the training clips have."""

from dataclasses import replace

import numpy as np

from dhmm.arrays import Array, offsets_of, owners_of
from dhmm.emissions.codebook import Euclidean
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.frontend.framing import FramedAnalysis
from dhmm.frontend.settings import FrontEnd
from dhmm.methods.word_models.word_starts import mixtures_of
from dhmm.models.model import Model
from dhmm.store.batch import Batch
from dhmm.store.partition import Partition
from dhmm.training.gaussians import diagonal_mixtures
from dhmm.training.kmeans import KMeans, Points, kmeans
from dhmm.training.settings import Count
from dhmm.training.speakers import for_new_speakers
from dhmm.training.stage import NOT_DIAGONAL, Contract, Run, Situation, Stage

_DEPTHS = 35.0, 90.0  # decibels below the clip's peak
_POLES = 0.0, 0.0, 0.9, 0.99  # from white noise to a rumble
_FRAMES, _CLIPS = 10, 600
_WEIGHT = 0.3


class NearSilence(Stage, frozen=True, tag="near_silence"):
    """Adds Gaussians to silence, fitted to faint noise and digital zeros put round training clips.

    It follows the last re-estimation, which would find no use for them.

    Parameters
    ----------
    components
        The number of Gaussians that are added.
    """

    CONTRACT = Contract(refuses=NOT_DIAGONAL)

    components: Count = 6

    def contract(self, given: Situation) -> Contract:
        return self.CONTRACT if _hears_levels(given.front_end) else Contract()

    def apply(self, model: Model, run: Run) -> Model:
        if not _hears_levels(model.front_end):
            return model
        model = for_new_speakers(model, run)
        like = diagonal_mixtures(model, self.name)
        shared = (model, _noises(model.front_end), _CLIPS / run.store.n_utterances)
        settings = KMeans(distortion=Euclidean(like.spread), iterations=10)
        clusters = kmeans(
            run.engine,
            run.store.partitions,
            _read,
            shared,
            sizes=self.components,
            settings=settings,
        )
        quiet = mixtures_of(like, clusters)
        silent = model.tying.silent_emissions(model.topology)
        unadapted = model.unadapted and _joined(model.unadapted, quiet, silent)  # type: ignore[arg-type]
        return replace(model, emissions=_joined(like, quiet, silent), unadapted=unadapted)  # type: ignore[arg-type]


def _hears_levels(front_end: FrontEnd) -> bool:
    analysis = front_end.analysis
    return isinstance(analysis, FramedAnalysis) and analysis.level_column is not None


def _noises(front_end: FrontEnd) -> Array:
    """Base frames [colour, frame, value] of a second of noise, whose mean level is zero."""
    assert front_end.sample_rate is not None
    white = np.fft.rfft(np.random.default_rng(0).normal(0, 0.001, front_end.sample_rate))
    turns = np.exp(-1j * np.linspace(0, np.pi, len(white)))
    frames = np.array([front_end.analyse(np.fft.irfft(white / (1 - p * turns))) for p in _POLES])
    level = frames[:, :, front_end.analysis.level_column]
    level -= level.mean(axis=1, keepdims=True)
    return frames


def _read(partition: Partition, shared: tuple[Model, Array, float]) -> Points:
    """The finished frames of the noise on both sides of a sample of clips."""
    (model, noises, share), base = shared, partition.read()
    analysis, random = model.front_end.analysis, np.random.default_rng(len(base))
    clips = [base.frames_of(row) for row in range(len(base))]
    chosen = random.permutation(len(base))[: 1 + int(share * len(base))]
    for row in chosen:
        times = random.integers(noises.shape[1]) + np.arange(2 * _FRAMES)
        noise = noises[random.integers(len(noises))].take(times, axis=0, mode="wrap")
        peak = clips[row][:, analysis.level_column].max()
        noise[:, analysis.level_column] += (
            peak - random.uniform(*_DEPTHS) * analysis.level_per_decibel
        )
        clips[row] = np.concatenate([noise[:_FRAMES], clips[row], noise[_FRAMES:]])
    padded = model.features(Batch.of(clips, base.utterances))
    starts = np.concatenate([padded.offsets[chosen], padded.offsets[chosen + 1] - _FRAMES])
    return Points(padded.frames[(starts[:, None] + np.arange(_FRAMES)).ravel()])


def _joined(old: DiagonalMixtures, quiet: DiagonalMixtures, silent: Array) -> DiagonalMixtures:
    """Each of the ``silent`` emissions with the components of ``quiet`` beside its own."""
    own = owners_of(old.offsets)
    owner = np.concatenate([own, np.repeat(silent, quiet.n_components)])
    added, order = quiet.take(np.zeros(len(silent), np.int64)), np.argsort(owner, kind="stable")
    weights = old.weights * np.where(np.isin(own, silent), 1 - _WEIGHT, 1.0)
    return replace(
        old,
        offsets=offsets_of(np.bincount(owner)),
        weights=np.concatenate([weights, _WEIGHT * added.weights])[order],
        means=np.concatenate([old.means, added.means])[order],
        variances=np.concatenate([old.variances, added.variances])[order],
    )

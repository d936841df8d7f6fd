"""Adapting the means of isolated words to a speaker, from doubtful labels.

An accent can put every clip of one word nearer to another word's model, and adapting to the best
candidates alone would fix that mistake in place. Clips are shared softly among their candidates,
so a word that is always second is drawn towards the clips that it explains, and can win them back.
"""

from dataclasses import dataclass, replace
from math import exp

import numpy as np

from dhmm.arrays import Array, owners_of
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.emissions.family import MixtureStatistics
from dhmm.emissions.gaussian import GaussianPrior
from dhmm.kernels.mixtures.accumulation import accumulate
from dhmm.models.model import Model
from dhmm.persistence import persistent
from dhmm.recognition.isolated import ranked_words, ranks_every_word
from dhmm.search.beam import Hypothesis
from dhmm.search.best_paths import align_words
from dhmm.search.parts import Rescorer
from dhmm.search.task import Task
from dhmm.store.batch import Batch

_SHARERS = 3
_CLIPS_A_WORD = 4
#: A word that a speaker never says could take clips from one that they do, so most must be heard.
_SHARE_HEARD = 0.6


@persistent("speaker-means")
@dataclass(frozen=True)
class SpeakerMeans(Rescorer):
    """The settings of the stage ``speaker_means``."""

    NAME = "speaker_means"

    rounds: int
    scale: float
    prior_frames: float

    def rescore(
        self, model: Model, batch: Batch, task: Task, candidates: list[list[Hypothesis]]
    ) -> list[list[Hypothesis]]:
        if not ranks_every_word(task) or not isinstance(model.emissions, DiagonalMixtures):
            return candidates
        results, n_words = list(candidates), len(task.lexicon.words)
        fitted = np.array([bool(each) for each in candidates])
        for speaker in np.flatnonzero(np.bincount(batch.speakers) >= _CLIPS_A_WORD * n_words):
            rows = np.flatnonzero((batch.speakers == speaker) & fitted)
            own = [candidates[row] for row in rows]
            if len({each[0].words for each in own}) >= _SHARE_HEARD * n_words:
                adapted = _adapted(model, batch.take(rows), task, own)
                for row, each in zip(rows, adapted, strict=True):
                    results[row] = each
        return results


def _adapted(
    model: Model, batch: Batch, task: Task, candidates: list[list[Hypothesis]]
) -> list[list[Hypothesis]]:
    """One speaker's candidates under their own means."""
    settings, trained, owner = model[SpeakerMeans], model.emissions, owners_of(batch.offsets)
    assert isinstance(trained, DiagonalMixtures)
    prior = GaussianPrior(mean=trained.means, mean_count=settings.prior_frames)
    sharers = [
        [each[rank].words if rank < len(each) else () for each in candidates]
        for rank in range(_SHARERS)
    ]
    paths = [align_words(model, batch, strings).emission for strings in sharers]
    n_best = max(map(len, candidates))
    for _ in range(settings.rounds):
        sums, form = np.zeros_like(trained.coefficients()), model.emissions.linear_form
        for strings, path in zip(sharers, paths, strict=True):
            weights = _posteriors(candidates, strings, settings.scale)[owner]
            rows = np.flatnonzero((path >= 0) & (weights > 1e-3))
            sums += accumulate(form, batch.frames, rows, path[rows], weights[rows])
        update = trained.update(
            MixtureStatistics(sums), prior=prior, keep=("weights", "covariances")
        )
        model = replace(model, emissions=update.emissions)
        candidates = ranked_words(model, batch, task, n_best)
    return candidates


def _posteriors(
    candidates: list[list[Hypothesis]], strings: list[tuple[int, ...]], scale: float
) -> Array:
    shares = np.zeros(len(strings), np.float32)
    for row, (each, words) in enumerate(zip(candidates, strings, strict=True)):
        odds = {one.words: exp(scale * (one.score - each[0].score)) for one in each}
        shares[row] = odds.get(words, 0.0) / sum(odds.values(), 1e-30)
    return shares

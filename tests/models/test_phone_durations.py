from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import lognorm

from dhmm.engine import Engine
from dhmm.models.storage import load_model, save_model
from dhmm.recognition.recognise import recognise
from dhmm.search.beam import Hypothesis
from dhmm.search.phone_durations import DurationSums, PhoneDurations
from dhmm.search.task import grammar_task
from dhmm.training.stage import Run
from dhmm.training.stages import phone_durations

#: Unit 1 in two words, and unit 2 before a pause.
CONTEXTS = np.array([[1, 0, 0, 1, 0], [1, 0, 0, 2, 0], [2, 2, 1, 2, 1]])
MEDIANS, SPREADS = np.array([5.0, 20.0, 12.0]), np.array([0.2, 0.3, 0.5])


def sample(seed, n):
    random = np.random.default_rng(seed)
    rows = random.integers(3, size=n)
    return CONTEXTS[rows], random.normal(np.log(MEDIANS[rows]), SPREADS[rows])


@pytest.fixture(scope="module")
def durations():
    return PhoneDurations.fit(DurationSums.of(*sample(0, 90_000)), ("a", "b"), 2.0)


def test_sums_add():
    first, second = sample(1, 2), sample(2, 30)
    whole = DurationSums.of(*map(np.concatenate, zip(first, second, strict=True)))
    added = DurationSums.of(*first) + DurationSums.of(*second)
    np.testing.assert_array_equal(added.keys, whole.keys)
    np.testing.assert_allclose(added.sums, whole.sums)


def test_scores_are_log_normal_and_nothing_on_average(durations):
    contexts, log_frames = sample(3, 20_000)
    frames, row = np.exp(log_frames), contexts[:, 0] + contexts[:, 3] - 2
    scores = durations.scores(contexts, frames, np.zeros(len(frames), int))
    expected = lognorm.logpdf(frames, SPREADS[row], scale=MEDIANS[row])
    assert np.abs(scores / 2 - (expected - expected.mean())).mean() < 0.03


def test_a_slow_utterance_is_not_punished_and_a_new_word_falls_back(durations):
    contexts, log_frames = sample(4, 500)
    paced = durations.paced(contexts, 2 * np.exp(log_frames), np.zeros(500, int))
    np.testing.assert_allclose(paced, log_frames, atol=0.05)
    known, new = np.tile(CONTEXTS[0], (3, 1)), np.tile([1, 0, 0, 0, 0], (3, 1))
    frames, apart = np.array([5, 20, 10_000]), np.arange(3)
    known, new = (durations.scores(each, frames, apart) for each in (known, new))
    assert known[0] > new[0]
    assert known[1] < new[1]
    assert min(known[2], new[2]) > -50


def test_true_strings_gain_over_those_with_a_word_too_few_or_too_many(an4, tmp_path):
    speakers, plain = list(an4.store.speakers), an4.model("mono")
    run = Run(an4.store.select(speakers[3:]), Engine())
    save_model(phone_durations.PhoneDurations().apply(plain, run), tmp_path)
    model = load_model(tmp_path)
    task, batch = grammar_task(model, "loop"), an4.store.select(speakers[:3]).partitions[0].read()
    said = [tuple(map(task.lexicon.find, each.words)) for each in batch.utterances]
    lists = [[Hypothesis(w, 0.0) for w in (s[1:] or 2 * s, (s[0], *s), s)] for s in said]
    ranked = model[PhoneDurations].rescore(
        replace(model, lexicon=task.lexicon), model.features(batch), task, lists
    )
    assert np.mean([each[0].words == s for each, s in zip(ranked, said, strict=True)]) > 0.6
    one, phones = batch.take([0]), replace(grammar_task(model, "phones"), n_best=2)
    assert recognise(model, one, phones) == recognise(plain.without(PhoneDurations), one, phones)

"""The command that makes the built-in model, and the network that it trains."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import correlate
from scipy.special import log_softmax

import dhmm
from dhmm.corpus.reading import read_corpus
from dhmm.formats.ctm import read_ctm
from dhmm.formats.intervals import Interval
from dhmm.models.boundary_model import BoundaryNetwork
from dhmm.models.other_units import with_units
from dhmm.models.storage import load_model
from dhmm.store.batch import Batch
from english_model import __main__ as command
from english_model.copies import _pieces, write_manifest
from english_model.simulation import RATE, recorded
from english_model.teaching import PAUSE, Lesson

SEEDS = st.integers(0, 2**16)


@given(SEEDS)
def test_a_simulated_recording_is_not_delayed_and_does_not_clip(seed):
    random = np.random.default_rng(seed)
    clean, *talkers = random.standard_normal((3, RATE // 4), np.float32)
    heard = recorded(clean, talkers, random)
    assert heard.shape == clean.shape
    assert 0.04 < np.abs(heard).max() < 1
    assert correlate(heard, clean).argmax() == len(clean) - 1


@given(SEEDS)
def test_the_states_of_a_copy_follow_its_sound(seed):
    words = (Interval(0.3, 0.7, "one"), Interval(1.1, 1.4, "two"))
    starts, states = np.array([0, 0.3, 0.7, 1.1, 1.4]), np.array([PAUSE, 7, PAUSE, 8, PAUSE])
    lesson = Lesson(None, SimpleNamespace(words=words), starts, states)
    lesson = lesson._replace(samples=np.float32(lesson.states_at(np.arange(2 * RATE) / RATE)))
    pieces = list(_pieces(lesson, 0.01, np.random.default_rng(seed)))
    assert " ".join(piece.text for piece in pieces) == "one two"
    for piece in pieces:
        sounded = piece.samples[RATE // 200 :: RATE // 100]
        assert np.sum(np.abs(sounded - piece.states[: len(sounded)]) > 4) <= 1


@pytest.fixture(scope="module")
def made(synthetic, tmp_path_factory):
    """From the synthetic digits, which CMUdict has."""
    folder = tmp_path_factory.mktemp("english")
    said = read_corpus(synthetic.train).utterances
    rows = ((each.id, each.audio, each.speaker, " ".join(each.words)) for each in said)
    write_manifest(folder / "corpus.csv", rows)
    digits = {word for each in said for word in each.words}
    lines = command.packaged_file().read_text().splitlines(keepends=True)
    (folder / "words.dict").write_text("".join(x for x in lines if x.split()[0] in digits))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(command, "_TEACHERS_SHARE", 1)
        patch.setattr(command, "packaged_file", lambda: folder / "words.dict")
        patch.setattr("dhmm.models.packaged_lexicon.packaged_file", command.packaged_file)
        command.make_model(folder / "corpus.csv", folder / "model.zip", folder / "work", workers=1)
        yield folder / "model.zip"


def test_the_command_makes_a_model_that_finds_true_boundaries(made, synthetic, tmp_path):
    assert load_model(made).has(BoundaryNetwork)
    dhmm.align(made, synthetic.test, tmp_path / "out", workers=1)
    errors = [
        abs(found.start - true.start)
        for name, words in read_ctm(tmp_path / "out" / "words.ctm").items()
        for found, true in zip(words, synthetic.words[name.rpartition("/")[2]], strict=True)
    ]
    assert np.median(errors) < 0.02


def test_the_networks_band_is_its_posterior_over_its_prior(made):
    part, random = load_model(made)[BoundaryNetwork], np.random.default_rng(0)
    base = Batch.of([random.normal(size=(n, part.front_end.base_width)) for n in (3, 2100)])
    outputs = random.integers(-1, len(part.log_priors), (len(base.frames), 4))
    frames = part.front_end.finish(base.frames, base.offsets, base.speakers).astype(np.float64)
    found = part.band(base, outputs)
    for frame, first, last in ((0, 0, 2), (2, 0, 2), (3, 3, 2102), (2050, 3, 2102)):
        inputs = frames[np.clip(frame + part.context, first, last)].reshape(1, -1)
        ratios = log_softmax(part.network.logits(inputs)[0]) - part.log_priors
        assert found[frame] == pytest.approx(np.append(ratios, -1)[outputs[frame]], abs=1e-3)


def test_the_network_follows_units_that_are_copied(made):
    model = replace(load_model(made), history=())
    other = with_units(model, {"sil": "sil", "spn": "spn", "ʃ": "S"})
    first = model.topology.first_state[model.topology.units.index("S")]
    assert other[BoundaryNetwork].shape == other.topology.shape_digest
    assert [*other[BoundaryNetwork].output[-3:]] == [*model[BoundaryNetwork].output[first:][:3]]

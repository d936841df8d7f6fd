from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soxr

import dhmm
from dhmm.corpus.audio import load_audio
from dhmm.corpus.reading import read_corpus
from dhmm.corpus.synthesis import synthesise
from dhmm.errors import InputError
from dhmm.methods.word_models.speaker_means import SpeakerMeans
from dhmm.models.storage import load_model
from dhmm.recognition.isolated import ranked_words
from dhmm.recognition.recognise import recognise
from dhmm.search.beam import search
from dhmm.search.task import grammar_task
from dhmm.store.batch import Batch


@pytest.fixture(scope="module")
def recogniser(commands):
    return dhmm.Recogniser(commands.model("auto"), reject=0.8)


def base_frames(model, clips):
    return Batch.of([model.front_end.analyse(clip.waveform) for clip in clips])


def test_candidates_are_ranked_and_their_confidences_share_at_most_one(recogniser, commands):
    result = recogniser.recognise(commands.clips[0].waveform, 16000)
    confidences = [each.confidence for each in result.candidates]
    assert result.text == result.candidates[0].text == commands.clips[0].text
    assert len(confidences) == 5 and confidences == sorted(confidences, reverse=True)
    assert 0.5 < confidences[0] <= sum(confidences) <= 1 + 1e-9


def test_every_word_s_score_is_that_of_a_search_with_no_beam(commands):
    model = load_model(commands.model("auto"))
    task = replace(grammar_task(model, "isolated"), beam=1e5, n_best=5, word_penalty=0.0)
    batch = model.features(base_frames(model, commands.clips[:2]))
    searched = [lattice.best(5) for lattice in search(model, batch, task, lattices=True)]
    for ranked, expected in zip(ranked_words(model, batch, task, 5), searched, strict=True):
        assert [each.words for each in ranked] == [each.words for each in expected]
        assert [h.score for h in ranked] == pytest.approx([h.score for h in expected], abs=0.1)


@pytest.mark.parametrize(
    ("change", "rate"),
    [
        (lambda x: (x * 32767).astype(np.int16), 16000),
        (lambda x: (x * 127 + 128).astype(np.uint8), 16000),
        (lambda x: (x * 32767).tolist(), 16000),
        (lambda x: np.stack([x, x], axis=1), 16000),
        (lambda x: np.stack([x, x]), 16000),
        (lambda x: soxr.resample(x, 16000, 44100), 44100),
        (lambda x: x / 20, 16000),
        (lambda x: np.pad(x, 16000), 16000),
    ],
)
def test_any_form_of_a_waveform(recogniser, commands, change, rate):
    for clip in commands.clips[:4]:
        assert recogniser.recognise(change(clip.waveform), rate).candidates[0].text == clip.text


def test_a_file(recogniser, commands):
    assert recogniser.recognise(next(commands.test.glob("six*"))).text == "six"


def test_other_words_and_noise_are_rejected(recogniser, commands):
    def rejected(clips):
        return np.mean([recogniser.recognise(each.waveform, 16000).text is None for each in clips])

    assert rejected(commands.clips) < 0.2
    assert rejected([clip for clip in commands.others if clip.text != "five"]) > 0.6
    noise = recogniser.recognise(np.random.default_rng(0).normal(0, 0.1, 16000), 16000)
    assert noise.text is None and noise.candidates and "confidence" in noise.rejected


@pytest.mark.parametrize(
    ("samples", "reason"),
    [(np.zeros(16000), "digital silence"), (np.sin(np.arange(400)), "too short"), ([], "shorter")],
)
def test_clips_without_a_word_are_rejected(recogniser, samples, reason):
    result = recogniser.recognise(samples, 16000)
    assert result.text is None and reason in result.rejected


@pytest.mark.parametrize(
    ("samples", "rate", "message"),
    [([0.1] * 999, None, "sample_rate"), ([np.nan], 8000, "NaN"), ([[[0]]], 8000, "channels")],
)
def test_bad_samples(recogniser, samples, rate, message):
    with pytest.raises(InputError, match=message):
        recogniser.recognise(samples, rate)


def test_decode_leaves_rejected_words_out(commands, tmp_path):
    model, options = commands.model("auto"), {"pattern": commands.pattern, "workers": 1}
    assert dhmm.decode(model, commands.test, tmp_path / "a", reject=1.0, **options).words == 0
    assert dhmm.decode(model, commands.test, tmp_path / "b", reject=0.1, **options).words == 16
    with pytest.raises(InputError, match="isolated"):
        dhmm.decode(model, commands.test, tmp_path / "c", reject=0.5, grammar="loop", **options)


@pytest.mark.parametrize(
    ("recipe", "part"), [("gam", "state_histograms"), ("bakis", "duration_mixtures")]
)
def test_post_processors_favour_the_word_that_was_said(commands, recipe, part):
    model = load_model(commands.model(recipe))
    task, rate = replace(grammar_task(model, "isolated"), n_best=5), model.front_end.sample_rate
    clips = [soxr.resample(clip.waveform, 16000, rate) for clip in commands.clips]
    batch = Batch.of([model.front_end.analyse(clip) for clip in clips])
    plain, rescored = (
        np.mean([each[0].score - each[1].score for each in recognise(one, batch, task)])
        for one in (model.without(type(model.parts[part])), model)
    )
    assert rescored > plain + 1


def test_a_model_of_the_first_format_still_recognises():
    recogniser = dhmm.Recogniser(Path(__file__).parents[1] / "samples" / "words-model-1")
    clips = [c for c in synthesise([0], 10, words=(1, 1), seed=1) if c.text in ("one", "six")]
    assert [recogniser.recognise(c.waveform, 16000).text for c in clips] == [c.text for c in clips]


def test_adapting_the_means_mends_a_new_speaker_s_digits(data, tmp_path):
    pattern = "{text}_{speaker}_{take}.wav"
    for path in (data / "fsdd").rglob("*.wav"):
        _, speaker, take = path.stem.split("_")
        if 5 <= int(take) < (35 if speaker == "jackson" else 15):
            side = tmp_path / ("test" if speaker == "jackson" else "train")
            side.mkdir(exist_ok=True)
            (side / path.name).symlink_to(path)
    dhmm.train(tmp_path / "train", tmp_path / "model", pattern=pattern, workers=1)
    model, said = load_model(tmp_path / "model"), read_corpus(tmp_path / "test", pattern=pattern)
    frames = [model.front_end.analyse(load_audio(each, 8000)) for each in said.utterances]
    batch, task = Batch.of(frames, said.utterances), grammar_task(model, "isolated")

    def errors(one):
        found = [task.lexicon.words[each[0].words[0]] for each in recognise(one, batch, task)]
        return sum(word != each.words[0] for word, each in zip(found, said.utterances, strict=True))

    assert 2 * errors(model) < errors(model.without(SpeakerMeans))

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import dhmm
from dhmm.cli import main
from dhmm.corpus.synthesis import write_corpus
from dhmm.models.storage import load_model, save_model
from dhmm.persistence import digest
from dhmm.training.stages.adapt import Adapt


@pytest.fixture(scope="module")
def noisy(tmp_path_factory):
    return write_corpus(
        tmp_path_factory.mktemp("noisy"), train_voices=2, utterances=8, noise=0.6, seed=3
    )


@pytest.mark.parametrize("speaker_adapted", [False, True])
def test_errors_fall_in_a_new_room(model, noisy, tmp_path, capsys, speaker_adapted):
    old = load_model(model)
    save_model(replace(old, unadapted=old.emissions if speaker_adapted else None), tmp_path / "old")
    arguments = [tmp_path / "old", noisy.train, tmp_path / "new", "--workers", 1, "--json"]
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["adapt", *map(str, arguments)])
    info = json.loads(capsys.readouterr().out)
    assert (info["utterances"], info["speaker_adapted"]) == (16, speaker_adapted)
    errors = {}
    for name in ("old", "new"):
        out = dhmm.decode(tmp_path / name, noisy.test, tmp_path / f"{name}-out", workers=1).out
        errors[name] = dhmm.score(noisy.test, out).error_rate
    assert errors["new"] < errors["old"] / 2
    new = load_model(tmp_path / "new")
    assert new.lexicon.words == old.lexicon.words
    assert not speaker_adapted or not np.allclose(new.unadapted.means, old.emissions.means)


def test_a_heavy_prior_keeps_the_model(model, noisy, tmp_path):
    dhmm.adapt(model, noisy.train, tmp_path / "new", prior_frames=1e12, workers=1)
    old, new = (load_model(each).emissions for each in (model, tmp_path / "new"))
    for name in ("means", "variances", "weights"):
        np.testing.assert_allclose(getattr(new, name), getattr(old, name), rtol=1e-4, atol=1e-4)


def test_an_interrupted_run_goes_on_to_the_same_bits(model, noisy, tmp_path, monkeypatch):
    dhmm.adapt(model, noisy.train, tmp_path / "whole", workers=1)
    advance, steps = Adapt.advance, []

    def failing_once(stage, model, run, step):
        steps.append(step)
        if steps == [0, 1]:
            raise KeyboardInterrupt
        return advance(stage, model, run, step)

    monkeypatch.setattr(Adapt, "advance", failing_once)
    with pytest.raises(KeyboardInterrupt):
        dhmm.adapt(model, noisy.train, tmp_path / "resumed", workers=1)
    dhmm.adapt(model, noisy.train, tmp_path / "resumed", workers=1)
    assert steps[:3] == [0, 1, 1]
    assert digest(load_model(tmp_path / "whole")) == digest(load_model(tmp_path / "resumed"))


def test_new_words_and_bad_input(model, noisy, tmp_path):
    corpus = shutil.copytree(next(Path(noisy.train).iterdir()), tmp_path / "corpus")
    texts, new = sorted(corpus.glob("*.txt")), tmp_path / "new"
    for text in texts:
        text.write_text(text.read_text().replace("one", "won"))
    with pytest.warns(dhmm.DhmmWarning, match="lacks 1 words of the transcripts: won"):
        dhmm.adapt(model, corpus, new, workers=1)
    (tmp_path / "more").write_text("won w ah n\n")
    info = dhmm.adapt(model, corpus, new, lexicon=tmp_path / "more", workers=1, overwrite=True)
    assert (info.words, info.missing_words) == (11, {})
    with pytest.raises(dhmm.InputError, match="the model to be adapted"):
        dhmm.adapt(model, corpus, model, overwrite=True)
    with pytest.raises(dhmm.InputError, match="prior_frames"):
        dhmm.adapt(model, corpus, new, prior_frames=float("inf"))
    for text in texts:
        text.write_text("bonjour")
    with pytest.raises(dhmm.InputError, match="changed since"):
        dhmm.adapt(model, corpus, new, lexicon=tmp_path / "more", workers=1)
    with pytest.raises(dhmm.InputError, match="knows no word of the transcripts: bonjour"):
        dhmm.adapt(model, corpus, tmp_path / "other", workers=1)
    for text in texts:
        text.unlink()
    with pytest.raises(dhmm.InputError, match="no transcripts"):
        dhmm.adapt(model, corpus, tmp_path / "other", workers=1)

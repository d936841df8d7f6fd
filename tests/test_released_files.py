"""A store, a checkpoint and a model of each released format still work.

``python -m tests.test_released_files FOLDER`` writes the samples of a new format.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

import dhmm
from dhmm.engine import Engine
from dhmm.locations import read_bytes
from dhmm.models.storage import FORMAT, load_model
from dhmm.store.store import Store
from dhmm.training import checkpoint, trainer
from dhmm.training.checkpoint import read_checkpoint
from dhmm.training.stage import Run

SAMPLES = sorted((Path(__file__).parent / "samples").glob("training-*"))
RECIPE = """stages = [
  { stage = "normalisation_prior" },
  { stage = "flat_start" },
  { stage = "reestimate", passes = 6 },
  { stage = "boundary_model" },
  { stage = "tree", leaves = 70, fewest_frames = 8 },
  { stage = "lda", context = 1, dimensions = 6 },
  { stage = "sat", fewest_frames = 1 },
  { stage = "reestimate", passes = 3 },
  { stage = "pronunciations" },
  { stage = "phone_durations" },
]

[front_end]
deltas = 1
analysis = { type = "mfcc", cepstra = 5 }
"""


def results(model, store, out):
    dhmm.decode(model, store, out / "decoded", workers=1)
    dhmm.align(model, store, out / "aligned", workers=1)
    rows = map(str.split, (out / "aligned" / "words.ctm").read_text().splitlines())
    return {"text": (out / "decoded" / "text").read_text(), "starts": [float(r[2]) for r in rows]}


def train(sample, model, recipe=None):
    options = {"lexicon": sample / "lexicon.txt", "recipe": recipe or sample / "recipe.toml"}
    return dhmm.train(sample / "store", model, workers=1, **options)


def stopped(sample, model, recipe=None):
    """Stop a run in its eighth stage, and give the path of its checkpoint."""
    write = trainer.write_checkpoint

    def write_and_stop(file, at):
        write(file, at)
        if at.stage == 7:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(trainer, "write_checkpoint", write_and_stop)
        train(sample, model, recipe)
    return model / ".dhmm" / "work" / "checkpoint.npz"


def test_the_present_format_has_samples():
    assert f"training-{FORMAT}" in [sample.name for sample in SAMPLES]


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.name)
def test_a_released_model_decodes_and_aligns_as_it_did(sample, tmp_path):
    expected = json.loads((sample / "expected.json").read_text())
    found = results(sample / "model", sample / "store", tmp_path)
    assert found["text"] == expected["text"]
    assert found["starts"] == pytest.approx(expected["starts"], abs=0.011)


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.name)
def test_a_later_release_finishes_a_run_by_its_own_recipe(sample, tmp_path, monkeypatch):
    (recipe := tmp_path / "later.toml").write_text(RECIPE.replace("passes = 3", "passes = 1"))
    shutil.copy(sample / "checkpoint.npz", stopped(sample, tmp_path / "model", recipe))
    assert "adapter" in read_checkpoint(str(sample / "checkpoint.npz")).model.parts
    monkeypatch.setattr(trainer, "VERSION", "later")
    finished, released = train(sample, tmp_path / "model", recipe), load_model(sample / "model")
    passes = [[step.log_likelihood for step in each.history] for each in (finished, released)]
    assert passes[0] == pytest.approx(passes[1], abs=0.01)


@pytest.mark.parametrize("number", range(1, checkpoint.FORMAT + 1))
def test_a_checkpoint_keeps_the_held_out_speakers_and_the_stage_s_scratch(number):
    """Each was written after the first of two passes of ``mmi``, on the store of format 1."""
    at = read_checkpoint(str(SAMPLES[0].with_name("checkpoints") / f"format-{number}.npz"))
    run = Run(Store.open(SAMPLES[0] / "store"), Engine()).for_model(at.model)
    assert list(at.model.parts) == ["fit", "held_out"]
    assert len(run.store.speakers) == len(run.held_out) == 1
    assert at.scratch["word_counts"].sum() == sum(len(u.words) for u in run.store.utterances())


def write_samples(sample):
    sample.mkdir()
    (sample / "recipe.toml").write_text(RECIPE)
    with tempfile.TemporaryDirectory() as folder:
        corpus = dhmm.write_corpus("memory://corpus", train_voices=2, utterances=7, words=(2, 4))
        (sample / "lexicon.txt").write_bytes(read_bytes(corpus.lexicon))
        dhmm.features(corpus.train, sample / "store", recipe=sample / "recipe.toml", workers=1)
        shutil.copy(stopped(sample, sample / "model"), sample)
        train(sample, sample / "model")
        found = results(sample / "model", sample / "store", Path(folder))
    (sample / "expected.json").write_text(json.dumps(found))
    for name in ("store", "model"):
        shutil.rmtree(sample / name / ".dhmm")


if __name__ == "__main__":
    write_samples(Path(sys.argv[1]))

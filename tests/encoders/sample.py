"""``python -m tests.encoders.sample FOLDER`` writes a store and a model that have an encoder."""

import json
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import dhmm
from dhmm.corpus.synthesis import write_corpus
from tests.encoders.tiny import write_tiny
from tests.test_released_files import results

RECIPE = """stages = [
  { stage = "flat_start" },
  { stage = "reestimate", passes = 6 },
  { stage = "boundary_model" },
  { stage = "encoder_layers", dimensions = [6] },
  { stage = "reestimate", passes = 2 },
]

[front_end]
deltas = 1
analysis = { type = "encoder", layers = [1, 2], values = 6, spectrum = { cepstra = 5 } }
"""


def write_sample(sample):
    sample.mkdir()
    (sample / "recipe.toml").write_text(RECIPE)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        corpus = write_corpus(Path("corpus").resolve(), train_voices=2, utterances=2)
        options = {"recipe": sample / "recipe.toml", "workers": 1}
        dhmm.features(corpus.train, "store", encoder=write_tiny("whisper", "encoder"), **options)
        dhmm.train("store", "model", lexicon=corpus.lexicon, **options)
        for name in ("store", "model"):
            shutil.copytree(name, sample / name, ignore=shutil.ignore_patterns(".dhmm"))
        shutil.copy(corpus.lexicon, sample / "lexicon.txt")
        found = results(sample / "model", sample / "store", Path("out"))
    (sample / "results.json").write_text(json.dumps(found))


if __name__ == "__main__":
    write_sample(Path(sys.argv[1]).resolve())

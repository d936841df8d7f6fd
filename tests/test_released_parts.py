"""What 0.2 added to saved models and estimators still opens, whole, and works.

``python -m tests.test_released_parts FOLDER`` wrote the samples.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dhmm
from dhmm import distributions
from dhmm.engine import Engine
from dhmm.models.borrowing import Borrowed
from dhmm.models.boundary_model import BoundaryNetwork
from dhmm.models.calibration import Calibration
from dhmm.models.corrections import Corrections
from dhmm.models.storage import load_model, save_model
from dhmm.models.zipped import zipped
from dhmm.networks.perceptron import Perceptron
from dhmm.search.habits import Habits
from dhmm.store.store import Store
from dhmm.training.stage import Run
from dhmm.training.stages.delay_network import TrainDelayNetwork
from dhmm.training.trainer import run_stages
from tests.test_released_files import results

SAMPLE = Path(__file__).parent / "samples" / "parts-1"
BASE = SAMPLE.with_name("training-1")
NEW_PARTS = {
    "borrowed",
    "boundary_network",
    "calibration",
    "corrections",
    "delay_network",
    "habits",
}
N_CONFIDENCE_CUES = 8


def test_a_model_with_every_new_part_decodes_and_aligns(tmp_path):
    assert set(load_model(SAMPLE / "model.zip").parts) >= NEW_PARTS
    found = results(SAMPLE / "model.zip", BASE / "store", tmp_path)
    expected = json.loads((SAMPLE / "expected.json").read_text())
    assert found["text"] == expected["text"]
    assert len(found["starts"]) == expected["words"]


def test_a_model_of_columns_with_every_distribution_scores_as_it_did():
    model, table = dhmm.ColumnHMM.load(SAMPLE / "columns.npz"), pd.read_csv(SAMPLE / "table.csv")
    expected = json.loads((SAMPLE / "expected.json").read_text())
    assert model.score(table) == pytest.approx(expected["score"], rel=1e-9)


def write_model(file):
    """The sample of format 1 with more parts, most of which have learned nothing."""
    stage = TrainDelayNetwork(width=16, delays=(1,), fewest_frames=0)
    model = run_stages(
        [stage], load_model(BASE / "model"), Run(Store.open(BASE / "store"), Engine())
    )
    front_end, topology, n = model.front_end, model.topology, model.topology.n_states
    network = Perceptron.untrained([front_end.width, 2, n], np.random.default_rng(0))
    context, log_priors = np.zeros(1, int), np.full(n, -np.log(n), np.float32)
    model = model.with_parts(
        Borrowed(),
        BoundaryNetwork(
            front_end, context, network, log_priors, np.arange(n), topology.shape_digest
        ),
        Calibration(np.zeros(N_CONFIDENCE_CUES), 1.0),
        Corrections(np.array([1, 2])),
        Habits.none(topology.units),
    )
    with tempfile.TemporaryDirectory() as folder:
        save_model(model, folder)
        files = [each for each in Path(folder).rglob("*") if each.is_file()]
        file.write_bytes(zipped({f.relative_to(folder).as_posix(): f.read_bytes() for f in files}))


def write_columns(folder):
    random, level = np.random.default_rng(0), np.repeat([1, 4, 1, 4], 15)
    drawn = {
        "Bernoulli": random.binomial(1, level / 5),
        "Categorical": random.choice(["a", "b"], len(level)),
        "Gamma": random.gamma(2, level),
        "Gaussian": random.normal(level),
        "NegativeBinomial": random.negative_binomial(level, 0.3),
        "Poisson": random.poisson(level),
        "StudentT": level + random.standard_t(3, len(level)),
        "VonMises": random.vonmises(0, level),
    }
    table = pd.DataFrame(drawn | {"heat": random.normal(size=len(level))}).round(2)
    table.to_csv(folder / "table.csv", index=False)
    columns = {name: getattr(distributions, name)() for name in drawn}
    columns["Gaussian"] = distributions.Gaussian(covariates=["heat"], lags=1)
    model = dhmm.ColumnHMM(2, columns, transition_covariates=["heat"], random_state=0).fit(table)
    model.save(folder / "columns.npz")
    return model.score(table)


if __name__ == "__main__":
    (sample := Path(sys.argv[1])).mkdir()
    write_model(sample / "model.zip")
    with tempfile.TemporaryDirectory() as out:
        found = results(sample / "model.zip", BASE / "store", Path(out))
    written = {"text": found["text"], "words": len(found["starts"]), "score": write_columns(sample)}
    (sample / "expected.json").write_text(json.dumps(written))

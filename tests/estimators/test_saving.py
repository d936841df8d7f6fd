import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal, assert_equal
from sklearn.base import clone

import dhmm

SAMPLES = Path(__file__).parents[1] / "samples" / "estimators-1"


def test_a_saved_model_goes_on_as_the_original_does(build, parameters, family, tmp_path):
    X = build(family).sample(200, 0)[0]
    for model in build(family), clone(build(family)).set_params(n_iter=2, random_state=0).fit(X):
        model.save(tmp_path / "model")
        loaded = type(model).load(tmp_path / "model")
        assert loaded.get_params() == model.get_params()
        assert loaded.monitor_.history == model.monitor_.history
        assert_equal(parameters(loaded.partial_fit(X)), parameters(model.partial_fit(X)))


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*.npz")), ids=lambda path: path.stem)
def test_files_of_the_first_format_still_open(path):
    expected = json.loads((SAMPLES / "expected.json").read_text())[path.stem]
    model = getattr(dhmm, path.stem.partition("-")[0]).load(path)
    result = np.asarray(getattr(model, expected["method"])(expected["X"])).tolist()
    assert result == pytest.approx(expected["result"])
    if hasattr(model, "partial_fit"):
        assert np.isfinite(model.partial_fit(expected["X"]).score(expected["X"]))


def test_a_store_of_the_first_format_still_opens():
    frames = dhmm.open_store(SAMPLES / "sequences.zarr").frames.values
    assert_array_equal(frames, [[1e9 + 0.25], [np.nan], [-2]])
    model = dhmm.GaussianHMM().fit([[0], [1e9]])
    assert_array_equal(
        model.score_sequences(SAMPLES / "sequences.zarr"), model.score_sequences(frames, [2, 1])
    )


def test_files_that_cannot_be_loaded(build, tmp_path):
    path = tmp_path / "model"
    build("poisson").save(path)
    with pytest.raises(ValueError, match=r"Use PoissonHMM\.load"):
        dhmm.GMMHMM.load(path)
    whole = path.read_bytes()
    flipped = whole.replace(np.float64(14).tobytes(), np.float64(15).tobytes())
    for content in whole[:-40], flipped, b"", pickle.dumps(build("poisson")):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="not a saved estimator, or it is damaged"):
            dhmm.PoissonHMM.load(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("document.json", '{"kind": "dhmm estimator", "format": 2}')
    with pytest.raises(ValueError, match="Upgrade dhmm"):
        dhmm.PoissonHMM.load(path)


def test_a_subclass_loads_what_it_saved(tmp_path):
    class Doubled(dhmm.PoissonHMM):
        def _compute_log_likelihood(self, X):
            return 2 * super()._compute_log_likelihood(X)

    X = [[1], [3]]
    model = Doubled().fit(X)
    model.save(tmp_path / "model")
    assert Doubled.load(tmp_path / "model").score(X) == model.score(X)
    assert dhmm.PoissonHMM.load(tmp_path / "model").score(X) == pytest.approx(model.score(X) / 2)

"""An encoder's frames once they are stored, which need neither the encoder nor PyTorch."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

import dhmm
from dhmm.aligner.tempering import tempered
from dhmm.encoders import checkpoints
from dhmm.errors import InputError
from dhmm.extraction.components import principal_basis
from dhmm.models.storage import load_model
from dhmm.store import chunks, manifest
from dhmm.store.batch import Batch
from dhmm.store.cache import cached
from dhmm.store.encoded import apart
from dhmm.store.store import Store
from tests.test_released_files import results

pytestmark = pytest.mark.filterwarnings("ignore::dhmm.DhmmWarning")
SAMPLE = Path(__file__).parents[1] / "samples" / "encoder-1"


@pytest.fixture(autouse=True)
def _without_the_extra(monkeypatch):
    monkeypatch.setattr(checkpoints, "find_spec", lambda module: None)


def test_the_sample_decodes_and_aligns_as_it_did(tmp_path):
    assert Store.open(SAMPLE / "store").manifest.format == manifest.FORMAT
    expected = json.loads((SAMPLE / "results.json").read_text())
    found = results(SAMPLE / "model", SAMPLE / "store", tmp_path)
    assert found["text"] == expected["text"]
    assert found["starts"] == pytest.approx(expected["starts"], abs=0.1)


@pytest.mark.parametrize(
    "recipe", [SAMPLE / "recipe.toml", "mono", "auto"], ids=["own", "mono", "auto"]
)
def test_a_store_serves_later_recipes_without_the_encoder(tmp_path, recipe):
    if isinstance(recipe, str):  # The sample has fewer cepstra than those do.
        text = str(dhmm.recipes(recipe.replace("auto", "auto-encoder")))
        recipe = tmp_path / "recipe.toml"
        analysis = '[front_end]\nanalysis = { type = "mfcc", cepstra = 5 }'
        recipe.write_text(text.replace("[front_end]", analysis))
    options = {"lexicon": SAMPLE / "lexicon.txt", "recipe": recipe, "workers": 1}
    info = dhmm.train(SAMPLE / "store", tmp_path / "model", **options)
    assert info.front_end.analysis.digest == Store.open(SAMPLE / "store").front_end.analysis.digest
    assert dhmm.decode(tmp_path / "model", SAMPLE / "store", tmp_path / "out", workers=1).words


def test_a_view_reads_its_own_columns():
    store = Store.open(SAMPLE / "store")
    whole, front_end = dhmm.open_store(SAMPLE / "store").frames.values, store.front_end
    narrow = replace(front_end, analysis=front_end.analysis.narrowed([2], 4))
    views = store.with_front_end(narrow), store.with_front_end(front_end.spectral)
    assert np.array_equal(views[0].partitions[0].read().frames, whole[:, np.r_[:5, 11:15]])
    assert np.array_equal(views[1].partitions[0].read().frames, whole[:, :5])
    assert len({each.partitions[0].key for each in (store, *views)}) == 3
    widened = views[1].select(store.speakers).with_front_end(front_end)
    assert np.array_equal(widened.partitions[0].read().frames, whole)


@given(st.lists(st.integers(1, 1500), min_size=1, max_size=4))
def test_pairs_of_frames_are_kept_once_in_half_precision(tmp_path_factory, lengths):
    random, folder = np.random.default_rng(0), str(tmp_path_factory.mktemp("store"))
    pairs = [random.normal(size=(n, 3)).astype("f2").repeat(2, axis=0)[:n] for n in lengths]
    batch = Batch.of([np.hstack([random.normal(size=(len(each), 2)), each]) for each in pairs])
    plain, encoded = apart(batch, 2)
    group = chunks.write_group(folder, "one", plain, encoded=encoded).group
    assert encoded.nbytes == 3 * 2 * sum((n + 1) // 2 for n in lengths)
    assert np.array_equal(chunks.read_frames(folder, group), batch.frames)


def test_components_are_those_of_the_standardised_values():
    random = np.random.default_rng(0)
    values = random.normal(size=(500, 6)) @ random.normal(size=(6, 6)) * [1, 1, 1, 1, 1, 300] + 2
    basis = principal_basis(values.mean(axis=0), values.T @ values / 500, 3).astype(float)
    left, sizes, _ = np.linalg.svd((values - values.mean(axis=0)) / values.std(axis=0), False)
    found = values @ basis[:, :-1].T + basis[:, -1]
    assert np.abs(found) == pytest.approx(np.abs(left * sizes)[:, :3], abs=0.01)


def test_a_missing_extra_is_reported_before_any_work(synthetic, tmp_path):
    for call in (
        lambda: dhmm.train(synthetic.train, tmp_path / "out", encoder="openai/whisper-base"),
        lambda: dhmm.features(synthetic.train, tmp_path / "out", encoder="openai/whisper-base"),
        lambda: dhmm.compare(synthetic.train, tmp_path / "out", encoder="openai/whisper-base"),
        lambda: dhmm.Recogniser(SAMPLE / "model"),
    ):
        with pytest.raises(InputError, match=r"(?s)needs the extra `encoders`.*pip install"):
            call()
    assert not (tmp_path / "out").exists()
    with pytest.raises(InputError, match="needs the extra `encoders`"):
        dhmm.decode(SAMPLE / "model", synthetic.test, tmp_path / "out", workers=1)


def test_neither_a_model_nor_a_store_with_an_encoder_goes_with_from(synthetic, model, tmp_path):
    options = {"lexicon": synthetic.lexicon, "workers": 1}
    with pytest.raises(InputError, match="it has an encoder"):
        dhmm.train(synthetic.train, tmp_path / "a", start_from=SAMPLE / "model", **options)
    with pytest.raises(InputError, match="with an encoder cannot start --from a model"):
        dhmm.train(SAMPLE / "store", tmp_path / "b", start_from=model, **options)


def test_the_aligner_hears_wider_gaussians_only_with_an_encoder(model):
    plain, encoded = load_model(model), load_model(SAMPLE / "model")
    assert tempered(plain) is plain
    assert np.array_equal(tempered(encoded).emissions.variances, 4 * encoded.emissions.variances)


def test_the_cache_tells_an_encoders_layers_apart():
    front_end = Store.open(SAMPLE / "store").front_end
    for layer in (1, 2):
        narrow = replace(front_end, analysis=front_end.analysis.narrowed([layer]))
        assert layers_of(narrow) == (layer,)


@cached
def layers_of(front_end):
    return front_end.analysis.layers


def test_a_recipe_for_an_encoder_asks_for_one(synthetic, tmp_path):
    with pytest.raises(InputError, match=r"(?s)works on the frames of an encoder.*--encoder"):
        dhmm.train(synthetic.train, tmp_path / "model", recipe="auto-encoder", workers=1)
    assert not (tmp_path / "model").exists()

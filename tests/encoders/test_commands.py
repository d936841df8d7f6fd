"""An encoder under every command that takes a front end."""

import json
import shutil

import numpy as np
import pytest
import soundfile
from threadpoolctl import threadpool_limits

import dhmm
from dhmm.cli import main
from dhmm.corpus.audio import load_audio
from dhmm.corpus.reading import read_corpus
from dhmm.errors import InputError
from dhmm.extraction import building, making
from dhmm.formats.ctm import read_ctm
from dhmm.frontend.encoder import Encoder
from dhmm.models.storage import load_model
from dhmm.store import packing
from dhmm.store.store import Store
from tests.encoders.tiny import write_tiny

pytestmark = pytest.mark.filterwarnings("ignore::dhmm.DhmmWarning")
WHISPER = "openai/whisper-tiny"


@pytest.fixture(scope="module")
def store(synthetic, tmp_path_factory):
    folder = tmp_path_factory.mktemp("encoded") / "store"
    dhmm.features(synthetic.train, folder, encoder=WHISPER, workers=1)
    return folder


@pytest.fixture(scope="module")
def tested(synthetic, store):
    dhmm.features(synthetic.test, store.with_name("tested"), encoder=store, workers=1)
    return store.with_name("tested")


@pytest.fixture(scope="module")
def trained(synthetic, store):
    dhmm.train(store, store.with_name("model"), lexicon=synthetic.lexicon, workers=1)
    return store.with_name("model")


def errors(model, corpus, synthetic, out, **options):
    dhmm.decode(model, corpus, out, workers=1, **options)
    return dhmm.score(synthetic.test, out).error_rate


def test_one_flag_gives_the_model_that_a_store_does(synthetic, trained, tmp_path, capsys):
    command = ["train", synthetic.train, tmp_path / "m", "--lexicon", synthetic.lexicon]
    with pytest.raises(SystemExit, match="0"):
        main([*map(str, command), "--encoder", WHISPER, "--workers", "1", "--json"])
    told = json.loads(capsys.readouterr().out)["front_end"]["analysis"]
    assert (told["name"], len(told["revision"]), len(told["digest"])) == (WHISPER, 40, 32)
    assert not told["bases"]
    direct, expected = load_model(tmp_path / "m"), load_model(trained)
    assert np.array_equal(direct.emissions.means, expected.emissions.means)
    assert "held-out frames are in the right state" in str(dhmm.info(trained))


def test_audio_a_store_and_a_recogniser_agree(synthetic, trained, tested, tmp_path):
    assert errors(trained, synthetic.test, synthetic, tmp_path / "audio") < 5
    errors(trained, tested, synthetic, tmp_path / "store")
    assert read_ctm(tmp_path / "audio/words.ctm") == read_ctm(tmp_path / "store/words.ctm")
    first = read_corpus(synthetic.test).utterances[0]
    assert dhmm.Recogniser(trained).recognise(first.audio).text == " ".join(first.words)
    front_end, batch = Store.open(tested).front_end, Store.open(tested).partitions[0].read()
    waveform = load_audio(batch.utterances[3], front_end.sample_rate)
    with threadpool_limits(1):  # As on a worker: BLAS rounds differently on more threads.
        assert np.array_equal(front_end.analyse(waveform), batch.frames_of(3))


@pytest.mark.parametrize(
    "options", [{"units": "words"}, {"units": "letters"}, {"recipe": "mono", "units": "letters"}]
)
def test_other_units_and_recipes(synthetic, store, tested, tmp_path, options):
    info = dhmm.train(store, tmp_path / "model", workers=1, **options)
    assert isinstance(info.front_end.analysis, Encoder)
    assert errors(tmp_path / "model", tested, synthetic, tmp_path / "out") < 15


def test_a_segmental_model_beats_the_spectrum(data, tmp_path):
    speakers = sorted(each for each in (data / "timit-sample").iterdir() if each.is_dir())
    for number, speaker in enumerate(speakers[:5]):
        shutil.copytree(speaker, tmp_path / ("train" if number else "test") / speaker.name)
    rates = []
    for name, encoder in (("spectrum", None), ("encoder", WHISPER)):
        info = dhmm.train(tmp_path / "train", tmp_path / name, encoder=encoder, workers=1)
        assert info.recipe.startswith("segmental")
        dhmm.decode(tmp_path / name, tmp_path / "test", tmp_path / f"{name}-out", workers=1)
        rates.append(dhmm.score(tmp_path / "test", tmp_path / f"{name}-out").error_rate)
    assert rates[1] < 0.7 * rates[0]


def test_the_spectrum_places_the_edges(synthetic, model, trained, tested, tmp_path):
    edges = []
    for name, each in (("spectrum", model), ("encoder", trained)):
        dhmm.align(each, tested, tmp_path / name, workers=1)  # The store has the cepstra too.
        found = read_ctm(tmp_path / name / "words.ctm")
        edges.append(np.array([word[:2] for words in found.values() for word in words]))
    assert np.median(np.abs(edges[0] - edges[1])) < 0.01


def test_adapting_and_comparing(synthetic, trained, store, tested, tmp_path):
    dhmm.adapt(trained, synthetic.test, tmp_path / "adapted", workers=1)
    assert errors(tmp_path / "adapted", tested, synthetic, tmp_path / "out") < 5
    options = {"recipes": ["auto", "mono"], "snrs": [20], "lexicon": synthetic.lexicon}
    found = dhmm.compare(
        synthetic.train, tmp_path / "c", test=synthetic.test, encoder=WHISPER, workers=1, **options
    )
    assert [row.accuracy > 80 for row in found.rows if row.snr is None] == [True, True]
    assert len(found.rows) == 4


def test_a_long_recording_is_trained_on_and_aligned(synthetic, trained, tmp_path):
    utterances = list(read_corpus(synthetic.train).utterances)[:32]
    corpus = shutil.copytree(synthetic.train, tmp_path / "corpus")
    samples = np.concatenate([load_audio(each, 16000) for each in utterances])
    words = [word for each in utterances for word in each.words]
    for folder in (corpus / "long", tmp_path / "long"):
        folder.mkdir()
        soundfile.write(folder / "all.wav", samples, 16000)
        (folder / "all.txt").write_text(" ".join(words))
    assert len(samples) > 60 * 16000
    aligned = dhmm.align(trained, tmp_path / "long", tmp_path / "out", workers=1)
    assert (aligned.words, aligned.flagged) == (len(words), ())
    options = {"lexicon": synthetic.lexicon, "encoder": WHISPER, "workers": 1}
    assert dhmm.train(corpus, tmp_path / "model", **options).utterances > 50
    assert errors(tmp_path / "model", synthetic.test, synthetic, tmp_path / "heard") < 5


def test_other_weights_are_refused_and_moved_ones_are_found(synthetic, model, tested, tmp_path):
    folder, new = write_tiny("whisper", tmp_path / "encoder"), tmp_path / "m"
    dhmm.train(synthetic.test, new, lexicon=synthetic.lexicon, encoder=folder, workers=1)
    dhmm.export(new, tmp_path / "shared.zip")
    assert load_model(tmp_path / "shared.zip").front_end.analysis.name == "./encoder"
    moved = folder.rename(tmp_path / "moved")
    with pytest.raises(InputError, match="Say with --encoder where it is now"):
        dhmm.decode(new, synthetic.test, tmp_path / "a", workers=1)
    assert dhmm.decode(new, synthetic.test, tmp_path / "b", encoder=moved, workers=1).utterances
    write_tiny("whisper", folder, seed=1)
    with pytest.raises(InputError, match="not the weights"):
        dhmm.align(new, synthetic.test, tmp_path / "c", workers=1)
    with pytest.raises(InputError, match="its encoder has the weights of openai/whisper-tiny"):
        dhmm.decode(new, tested, tmp_path / "d", workers=1)
    with pytest.raises(InputError, match="made without an encoder"):
        dhmm.Recogniser(model, encoder=moved)


def test_a_store_with_other_components_is_refused(synthetic, trained, tmp_path):
    dhmm.features(synthetic.test, tmp_path / "store", encoder=WHISPER, workers=1)
    with pytest.raises(InputError, match=r"(?s)components are not the model's.*features --encoder"):
        dhmm.decode(trained, tmp_path / "store", tmp_path / "out", workers=1)


def test_a_recipe_names_layers(synthetic, store, tiny, tmp_path):
    recipe = tmp_path / "recipe.toml"
    stages = 'stages = [{stage = "flat_start"}, {stage = "reestimate"}]\n'
    recipe.write_text(stages + 'front_end.analysis = {type = "encoder", layers = [3], values = 5}')
    info = dhmm.train(store, tmp_path / "a", recipe=recipe, workers=1)
    assert (info.front_end.analysis.layers, info.front_end.base_width) == ((3,), 13 + 5)
    recipe.write_text(stages + 'front_end.analysis = {type = "encoder", layers = [7]}')
    with pytest.raises(InputError, match="it has 4 layers, and the recipe asks for layer 7"):
        dhmm.train(synthetic.train, tmp_path / "b", recipe=recipe, encoder=tiny(), workers=1)
    with pytest.raises(InputError, match="its analysis is htk, and an encoder goes with mfcc"):
        dhmm.train(synthetic.train, tmp_path / "c", recipe="htk", encoder=tiny(), workers=1)


def test_workers_and_an_interruption_change_no_bit(synthetic, tiny, tmp_path, monkeypatch):
    monkeypatch.setattr(packing, "SMALLEST_TARGET", 2000)
    dhmm.features(synthetic.train, tmp_path / "two", encoder=tiny(), workers=2)
    made = []

    def make_two(order, shared):
        if len(made) == 2:
            raise KeyboardInterrupt
        made.append(making.make_partition(order, shared))
        return made[-1]

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(building, "make_partition", make_two)
        dhmm.features(synthetic.train, tmp_path / "one", encoder=tiny(), workers=1)
    heard = spy_on_encoder(monkeypatch)
    dhmm.features(synthetic.train, tmp_path / "one", encoder=tiny(), workers=1)
    assert len(heard) == 48 - sum(each.group.n_utterances for each in made) > 0
    assert Store.open(tmp_path / "one").fingerprint == Store.open(tmp_path / "two").fingerprint


def spy_on_encoder(monkeypatch):
    heard, outputs = [], Encoder.outputs
    monkeypatch.setattr(
        Encoder,
        "outputs",
        lambda self, audio, *rest: heard.extend(audio) or outputs(self, audio, *rest),
    )
    return heard


def test_only_new_audio_is_encoded_and_bad_audio_is_skipped(synthetic, tiny, tmp_path, monkeypatch):
    corpus, store = shutil.copytree(synthetic.test, tmp_path / "corpus"), tmp_path / "store"
    first = next(corpus.rglob("*.wav"))
    soundfile.write(first.with_name("silent.wav"), np.zeros(8000), 16000)
    soundfile.write(first.with_name("broken.wav"), np.full(8000, np.nan), 16000, "FLOAT")
    soundfile.write(first.with_name("brief.wav"), [0.1, 0.2] * 20, 16000)
    assert len(dhmm.features(corpus, store, encoder=tiny(), workers=1).skipped) == 3
    before = Store.open(store).partitions[0].read()
    soundfile.write(first.with_name("new.wav"), np.sin(np.arange(170)) / 2, 16000)
    heard = spy_on_encoder(monkeypatch)
    dhmm.features(corpus, store, encoder=tiny(), workers=1)
    assert list(map(len, heard)) == [170]
    after = Store.open(store).partitions[0].read()
    old = after.take([each in before.utterances for each in after.utterances])
    assert len(after) == len(before) + 1 and np.array_equal(old.frames, before.frames)

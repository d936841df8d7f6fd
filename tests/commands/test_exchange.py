import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import dhmm
from dhmm.cli import main
from dhmm.corpus.feature_files import load_features
from dhmm.corpus.reading import read_corpus
from dhmm.emissions.poisson import Poisson
from dhmm.engine import Engine
from dhmm.exchange.htk.exporting import htk_files
from dhmm.extraction import store_for
from dhmm.formats.htk_labels import read_mlf
from dhmm.formats.htk_parameters import read_parameters
from dhmm.formats.kaldi_archives import read_matrix
from dhmm.formats.lexicon import read_lexicon
from dhmm.methods.word_models.speaker_means import SpeakerMeans
from dhmm.models.storage import load_model, save_model
from dhmm.search.best_paths import align_batch

pytestmark = pytest.mark.filterwarnings("ignore:the contexts of a phone share")

TRIPHONES = """stages = [
  { stage = "flat_start" }, { stage = "reestimate", passes = 5 }, { stage = "pronunciations" },
  { stage = "tree", leaves = 90, fewest_frames = 20 },
  { stage = "lda", context = 1, dimensions = 16 },
  { stage = "reestimate", passes = 2, per_state = 2 },
]"""
HTK_WORDS = """stages = [
  { stage = "flat_start", word_states = 6, skip = 0.1 }, { stage = "reestimate", passes = 5 },
  { stage = "full_covariance" },
]
[front_end]
analysis = { type = "htk", kind = "MFCC_0", frame_length = 0.025, filters = 26 }
normalise = "utterance"
"""


@pytest.fixture(scope="module")
def system(data):
    return data / "specimens/htk-system"


@pytest.fixture(scope="module")
def hmm15(system, tmp_path_factory):
    return dhmm.import_(system / "hmm15", tmp_path_factory.mktemp("hmm15")).model.location


@pytest.fixture(scope="module")
def triphones(synthetic, tmp_path_factory):
    folder = tmp_path_factory.mktemp("triphones")
    return train(synthetic, folder, TRIPHONES, lexicon=synthetic.lexicon)


def train(synthetic, folder, recipe, **options):
    (folder / "recipe.toml").write_text(recipe)
    dhmm.train(
        synthetic.train, folder / "model", recipe=folder / "recipe.toml", workers=1, **options
    )
    return folder / "model"


def likelihoods(location, corpus, folder):
    """Of each utterance's best path through its transcript."""
    model, found = load_model(location), {}
    for partition in store_for(corpus, model.front_end, Engine(), folder).partitions:
        batch = model.features(partition.read())
        scores = align_batch(model, batch).score
        found |= {each.id: score for each, score in zip(batch.utterances, scores, strict=True)}
    assert np.isfinite(list(found.values())).all()
    return found


def decoded(model, corpus, out, **options):
    dhmm.decode(model, corpus, out, workers=1, **options)
    return dict(line.partition(" ")[::2] for line in (out / "text").read_text().splitlines())


def test_the_specimens_recognise_their_own_features(system, hmm15, tmp_path):
    dhmm.import_(system / "hmm9", tmp_path / "hmm9")
    right = []
    for model in tmp_path / "hmm9", hmm15:
        assert len(decoded(model, system / "mfcc", tmp_path / "out", overwrite=True)) == 40
        right.append(dhmm.score(system / "words.mlf", tmp_path / "out").percent_correct)
    assert 80 <= right[0] < right[1]


def test_audio_files_and_an_imported_store_give_the_same_words(system, hmm15, tmp_path):
    heard = decoded(hmm15, system / "wav", tmp_path / "heard")
    listing = tmp_path / "three.scp"
    listing.write_text("".join(f"{system}/mfcc/{name}.mfc\n" for name in heard))
    dhmm.import_(listing, tmp_path / "store", workers=1)
    assert heard["sample1"].startswith("DIAL ONE TWO")
    assert decoded(hmm15, listing, tmp_path / "read") == heard
    assert decoded(hmm15, tmp_path / "store", tmp_path / "stored") == heard


def test_an_imported_network_is_the_default_grammar(system, tmp_path):
    network = tmp_path / "net.slf"
    network.write_text("N=3 L=2\nI=0 W=SENT-START\nI=1 W=DIAL\nI=2 W=SENT-END\n")
    network.write_text(network.read_text() + "J=0 S=0 E=1\nJ=1 S=1 E=2\n")
    dhmm.import_(system / "hmm9", tmp_path / "model", grammar=network)
    dhmm.export(tmp_path / "model", tmp_path / "htk")
    dhmm.import_(tmp_path / "htk", tmp_path / "again")
    one = system / "mfcc/sample1.mfc"
    assert decoded(tmp_path / "again", one, tmp_path / "a", beam=np.inf) == {"sample1": "DIAL"}
    assert " " in decoded(tmp_path / "again", one, tmp_path / "b", grammar="loop")["sample1"]
    network.write_text(network.read_text().replace("DIAL", "XYLEM"))
    with pytest.raises(dhmm.InputError, match=r"net\.slf.*XYLEM"):
        dhmm.import_(system / "hmm9", tmp_path / "other", grammar=network)


def test_htk_s_triphones_come_back_with_the_same_likelihoods(system, hmm15, tmp_path):
    assert dhmm.export(hmm15, tmp_path / "htk").kind == "MFCC_D_N_Z_0"
    dhmm.import_(tmp_path / "htk", tmp_path / "again")
    scores = [likelihoods(m, system / "mfcc", tmp_path / "s") for m in (hmm15, tmp_path / "again")]
    assert scores[1] == pytest.approx(scores[0], rel=1e-6)


def test_our_triphones_come_back_with_the_same_likelihoods(triphones, synthetic, tmp_path):
    model = load_model(triphones)
    assert model.transforms and model.tying.contextual.any()
    assert dhmm.export(triphones, tmp_path / "htk").kind == "USER"
    expected = pytest.approx(likelihoods(triphones, synthetic.test, tmp_path / "s"), rel=1e-5)
    dhmm.import_(tmp_path / "htk", tmp_path / "again")
    assert likelihoods(tmp_path / "again", synthetic.test, tmp_path / "s") == expected
    again = load_model(tmp_path / "again")
    assert (again.lexicon.words, again.decoding) == (model.lexicon.words, model.decoding)
    assert "phone_bigram" in again.parts

    dhmm.import_(tmp_path / "htk", tmp_path / "plain", config=tmp_path / "htk/config")
    for to in "htk", "kaldi":
        dhmm.export(synthetic.test, tmp_path / f"as-{to}", to=to, model=triphones, workers=1)
        assert likelihoods(tmp_path / "plain", tmp_path / f"as-{to}", tmp_path / "t") == expected


def test_a_model_of_htk_s_front_end_needs_only_htk_s_files(synthetic, tmp_path):
    model = train(synthetic, tmp_path, HTK_WORDS)
    assert dhmm.export(model, tmp_path / "htk").kind == "MFCC_D_A_Z_0"
    expected = likelihoods(model, synthetic.test, tmp_path / "s")
    dhmm.import_(tmp_path / "htk", tmp_path / "again", config=tmp_path / "htk/config")
    found = likelihoods(tmp_path / "again", synthetic.test, tmp_path / "t")
    assert found == pytest.approx(expected, rel=1e-4)
    dhmm.export(synthetic.test, tmp_path / "features", model=model, workers=1)
    found = likelihoods(model, tmp_path / "features", tmp_path / "u")
    assert found == pytest.approx(expected, rel=1e-4)
    (tmp_path / "htk/dhmm.json").unlink()
    dhmm.import_(tmp_path / "htk", tmp_path / "bare")
    heard = decoded(tmp_path / "bare", synthetic.test, tmp_path / "a")
    assert heard == decoded(model, synthetic.test, tmp_path / "b")


def test_what_htk_cannot_hold_is_refused_by_name(triphones, tmp_path):
    model = load_model(triphones)
    rich = replace(model, unadapted=model.emissions).with_parts(SpeakerMeans(1, 1.0, 1.0))
    save_model(rich, tmp_path / "rich")
    with pytest.raises(dhmm.InputError, match="cannot hold the model's speaker_means, adaptation"):
        dhmm.export(tmp_path / "rich", tmp_path / "out")
    with pytest.raises(dhmm.InputError, match=r"--without speaker_means$"):
        dhmm.export(tmp_path / "rich", tmp_path / "out", without="adaptation")
    with pytest.raises(dhmm.InputError, match="no 'adaptation' to leave out"):
        dhmm.export(triphones, tmp_path / "out", without="adaptation")
    assert not (tmp_path / "out").exists()
    both = ("adaptation", "speaker_means")
    assert dhmm.export(tmp_path / "rich", tmp_path / "out", without=both).left_out == both
    with pytest.raises(dhmm.InputError, match="family Poisson"):
        htk_files(replace(model, emissions=Poisson.__new__(Poisson)))


def test_the_sample_of_format_1_still_imports(tmp_path):
    dhmm.import_(Path(__file__).parents[1] / "samples/htk-export-1", tmp_path / "model")
    model = load_model(tmp_path / "model")
    assert (model.lexicon.words, model.lexicon.edge_pause) == (("yes", "no", "<unk>"), 0.8)
    assert model.transforms[0].matrix.shape == (2, 13)


def test_export_is_hcopy(system, tmp_path):
    dhmm.export(system / "wav", tmp_path, config=system / "wav_config", workers=1)
    ours, theirs = tmp_path / "features/sample2.mfc", system / "mfcc/sample2.mfc"
    assert ours.read_bytes()[:12] == theirs.read_bytes()[:12]
    np.testing.assert_allclose(read_parameters(ours)[0], read_parameters(theirs)[0], atol=3e-3)


def test_a_parameter_file_is_known_by_its_header(data, tmp_path):
    file = data / "specimens/htk-features/test.wav.fbank_htk.1"
    assert dhmm.import_(file, tmp_path, workers=1).frames == len(read_parameters(file).frames)


def test_htk_s_features_go_to_kaldi_whole(system, tmp_path):
    dhmm.export(system / "mfcc", tmp_path, to="kaldi", workers=1)
    id, file, offset = re.split("[ :]", (tmp_path / "feats.scp").read_text().split("\n")[0])
    expected = read_parameters(system / f"mfcc/{id}.mfc").frames
    np.testing.assert_array_equal(read_matrix(file, int(offset)), expected)
    assert (tmp_path / "text").read_text().startswith("sample1 DIAL ONE TWO")


@pytest.mark.parametrize("to", ["htk", "kaldi"])
def test_exported_features_are_a_corpus_with_its_labels(data, tmp_path, to):
    shutil.copytree(data / "timit-sample/dr1-fvmh0", tmp_path / "in/dr1-fvmh0")
    dhmm.export(tmp_path / "in", tmp_path / "a b", to=to, workers=1)
    out = (tmp_path / "a b").rename(tmp_path / "moved")
    before, after = ({u.id: u for u in read_corpus(c).utterances} for c in (tmp_path / "in", out))
    assert before.keys() == after.keys()
    for id, utterance in before.items():
        assert (after[id].words, after[id].speaker) == (utterance.words, utterance.speaker)
        assert after[id].phones[5][:3] == pytest.approx(utterance.phones[5][:3], abs=1e-3)
        assert load_features(after[id])[0].shape[1] == 13


def test_an_imported_store_can_be_trained_on(synthetic, tmp_path):
    dhmm.export(synthetic.train, tmp_path / "kaldi", to="kaldi", workers=1)
    dhmm.import_(tmp_path / "kaldi/feats.scp", tmp_path / "store", workers=1)
    options = {"lexicon": synthetic.lexicon, "recipe": "mono", "workers": 1}
    dhmm.train(tmp_path / "store", tmp_path / "model", **options)
    dhmm.export(synthetic.test, tmp_path / "test", to="kaldi", workers=1)
    dhmm.decode(tmp_path / "model", tmp_path / "test", tmp_path / "out", workers=1)
    assert dhmm.score(synthetic.test, tmp_path / "out").error_rate < 10


def test_labels_go_to_an_mlf_and_back(triphones, synthetic, tmp_path):
    heard = decoded(triphones, synthetic.test, tmp_path / "out")
    dhmm.export(tmp_path / "out", tmp_path / "htk")
    assert len(read_mlf(tmp_path / "htk/words.mlf")) == len(heard)
    dhmm.import_(tmp_path / "htk/words.mlf", tmp_path / "back")
    for name in "text", "words.ctm":
        assert (tmp_path / "back" / name).read_text() == (tmp_path / "out" / name).read_text()


def test_a_dictionary_goes_to_htk_and_back(tmp_path):
    (tmp_path / "a.dict").write_text("'EM ah m\nA ey\nA(2) ah\nÇA s @\n", encoding="utf-8")
    dhmm.export(tmp_path / "a.dict", tmp_path / "htk")
    dhmm.import_(tmp_path / "htk/dict", tmp_path / "back")
    assert read_lexicon(tmp_path / "back/lexicon.txt") == read_lexicon(tmp_path / "a.dict")


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("hmmdefs", lambda text: text[: len(text) // 2], r"hmmdefs, line \d+"),
        ("hmmdefs", lambda text: text.replace('~s "S_1"', '~s "S"', 1), r'line \d+.*"S_1" is not'),
        ("hmmdefs", lambda text: text.replace("<NUMSTATES> 5", "<NUMSTATES> 999999999"), "claims"),
        ("hmmdefs", lambda text: "", "hmmdefs.*empty"),
        ("tiedlist", lambda text: "a b\n" + text, "tiedlist, line 1.*'b' is not defined"),
        ("dict", lambda text: text + "XYLEM zz\n", r"dict: .*'zz' \(in 'XYLEM'\)"),
        ("dhmm.json", lambda text: text[:99], r"dhmm\.json.*cut off"),
        ("dhmm.json", lambda text: text.replace('"format": 1', '"format": 9'), "later version"),
        ("config", lambda text: text + "oops\n", r"config, line \d+"),
    ],
)
def test_damage_is_named_and_leaves_nothing(triphones, tmp_path, capsys, file, change, message):
    files = htk_files(load_model(triphones))
    (tmp_path / "htk").mkdir()
    for name, text in (files | {file: change(files[file])}).items():
        (tmp_path / "htk" / name).write_text(text)
    with pytest.raises(SystemExit, match="2"):
        main(["import", str(tmp_path / "htk"), str(tmp_path / "out")])
    assert re.search(message, capsys.readouterr().err)
    assert not (tmp_path / "out").exists()


def test_a_damaged_feature_file_is_listed_and_the_rest_imported(system, tmp_path):
    content = (system / "mfcc/sample1.mfc").read_bytes()
    (tmp_path / "in").mkdir()
    flipped = content[:500] + bytes([content[500] ^ 1]) + content[501:]
    for name, each in {"good": content, "cut": content[:999], "flipped": flipped}.items():
        (tmp_path / f"in/{name}.mfc").write_bytes(each)
    result = dhmm.import_(tmp_path / "in", tmp_path / "store", workers=1)
    reasons = {each.utterance: each.reason for each in result.skipped}
    assert result.utterances == 1
    assert re.search(r"cut\.mfc.*ends at byte 999", reasons["cut"])
    assert re.search(r"flipped\.mfc.*checksum at byte", reasons["flipped"])

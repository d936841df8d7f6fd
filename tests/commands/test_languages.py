"""Other alphabets and other languages, with a model that is in ARPAbet."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

import dhmm
from dhmm.corpus.synthesis import LEXICON
from dhmm.errors import InputError
from dhmm.formats.textgrid import read_textgrid
from dhmm.graphs.tying import POSITIONS
from dhmm.models.other_units import with_units
from dhmm.models.storage import load_model
from dhmm.search.phone_durations import PhoneDurations

ARPABET = "z ih r ow w ah n t uw th iy f ao ay v s k eh ey"
SYMBOLS = {
    "ipa": "z ɪ ɻ oʊ w ʌ ɳ tʰ uː θ iː f ɔ aɪ v s q ɛ eɪ",
    "sampa": "z I r\\ oU w V n t_h u: T i: f O aI v s k E eI",
}


def symbols(alphabet):
    return dict(zip(ARPABET.split(), SYMBOLS[alphabet].split(), strict=True))


def write_lexicon(file, own):
    lines = (f"{word} {' '.join(own[p] for p in phones)}\n" for word, phones in LEXICON.items())
    file.write_text("".join(lines), encoding="utf-8")
    return file


def phones_in(folder):
    files = sorted(Path(folder).rglob("*.TextGrid"))
    return [phone for file in files for phone in read_textgrid(file)["phones"]]


def assert_alike(found, usual, own):
    assert [each.label for each in found] == [own[each.label] for each in usual]
    errors = [abs(a.start - b.start) for a, b in zip(found, usual, strict=True)]
    assert np.median(errors) < 0.004


@pytest.fixture(scope="module")
def voice(synthetic):
    return sorted(Path(synthetic.test).iterdir())[0]


@pytest.fixture(scope="module")
def usual(model, voice, tmp_path_factory):
    return phones_in(dhmm.align(model, voice, tmp_path_factory.mktemp("usual"), workers=1).out)


@pytest.mark.parametrize("alphabet", SYMBOLS)
def test_the_output_keeps_the_symbols_of_the_lexicon(model, voice, usual, tmp_path, alphabet):
    lexicon = write_lexicon(tmp_path / "lexicon", own := symbols(alphabet))
    result = dhmm.align(model, voice, tmp_path / "out", lexicon=lexicon, workers=1)
    assert result.heard_as == {theirs: ours for ours, theirs in own.items()}
    assert_alike(phones_in(result.out), usual, own)


def test_the_written_map_is_corrected_in_place(model, voice, tmp_path):
    lexicon, out = write_lexicon(tmp_path / "lexicon", symbols("ipa")), tmp_path / "out"
    dhmm.align(model, voice, out, lexicon=lexicon, workers=1)
    before, file = phones_in(out), out / "phone_map.txt"
    text = file.read_text(encoding="utf-8")
    file.write_text(text.replace("ɳ\tn", "ɳ\tS").replace("ɻ\tr", "ɻ\t-"), encoding="utf-8")
    result = dhmm.align(model, voice, out, lexicon=lexicon, phone_map=file, workers=1)
    assert (result.heard_as["ɳ"], result.heard_as["ɻ"]) == ("s", "")
    assert "ɻ" in {each.label for each in before} - {each.label for each in phones_in(out)}
    assert "ɳ\ts\n" in file.read_text(encoding="utf-8")

    file.write_text("θ s\nɳ NG\n", encoding="utf-8")
    with pytest.raises(InputError, match="line 2: the model has no phone 'NG'"):
        dhmm.align(model, voice, out, lexicon=lexicon, phone_map=file, workers=1)


def rewritten(voice, folder, spell):
    shutil.copytree(voice, folder)
    for file in folder.glob("*.txt"):
        words = file.read_text().split()
        file.write_text(" ".join(spell(LEXICON[word]) for word in words), encoding="utf-8")
    return folder


def test_rules_stand_for_a_lexicon(model, voice, usual, tmp_path):
    own = symbols("ipa")
    corpus = rewritten(voice, tmp_path / "corpus", lambda phones: "".join(phones) + "j")
    rules = "".join(f"{spelling},{phone}\n" for spelling, phone in own.items())
    (tmp_path / "rules.csv").write_text(rules + "j,\n", encoding="utf-8")
    result = dhmm.align(model, corpus, tmp_path / "out", rules=tmp_path / "rules.csv", workers=1)
    assert_alike(phones_in(result.out), usual, own)


@pytest.mark.parametrize("alphabet", SYMBOLS)
def test_a_transcript_may_be_phones(model, voice, usual, tmp_path, alphabet):
    own = symbols(alphabet)
    corpus = rewritten(voice, tmp_path / "corpus", lambda phones: " ".join(map(own.get, phones)))
    result = dhmm.align(model, corpus, tmp_path / "out", phones=True, workers=1)
    assert_alike(phones_in(result.out), usual, own)


def test_copied_units_have_the_emissions_and_lengths_of_their_originals():
    old, random = load_model("english"), np.random.default_rng(0)
    like = np.append(0, random.integers(1, len(old.topology.units), 60))
    new = with_units(old, {f"u{n}": old.topology.units[unit] for n, unit in enumerate(like)})
    unit, left, right = random.integers(0, len(like), (3, 5000))
    position, step = random.integers(0, POSITIONS, 5000), random.integers(0, 3, 5000)

    def heard(model, unit, left, right):
        contexts = [model.topology.first_state[unit] + step, left, right, position, unit]
        lengths = np.column_stack([unit, position, step % 2, 0 * unit, step])
        expected = model[PhoneDurations].expected(lengths, np.full(5000, 8), 0 * unit)
        return model.tying.emissions_of(np.column_stack(contexts)), *expected

    for ours, theirs in zip(
        heard(new, unit, left, right), heard(old, like[unit], like[left], like[right]), strict=True
    ):
        np.testing.assert_allclose(ours, theirs)


def test_the_built_in_model_keeps_stress_digits(voice, tmp_path):
    own = {p: p.upper() + "1" * (p[0] in "aeiou") for p in ARPABET.split()}
    lexicon = write_lexicon(tmp_path / "lexicon", own)
    result = dhmm.align("english", voice, tmp_path / "out", lexicon=lexicon, workers=1)
    assert not result.heard_as
    assert {"IH1"} <= {each.label for each in phones_in(result.out)} <= {*own.values(), "spn"}


@pytest.mark.parametrize(("recipe", "how"), [("auto", "is adapted"), ("mono", "first alignment")])
def test_training_starts_from_a_model(model, voice, usual, tmp_path, recipe, how):
    lexicon = write_lexicon(tmp_path / "lexicon", own := symbols("ipa"))
    options = {"lexicon": lexicon, "recipe": recipe, "start_from": model}
    info = dhmm.train(voice, tmp_path / "new", **options, workers=1)
    assert set(info.unit_names) == {"sil", "spn", *own.values()}
    assert how in str(info)
    assert "ɳ→n" in str(info)
    found = phones_in(dhmm.align(tmp_path / "new", voice, tmp_path / "out", workers=1).out)
    assert [each.label for each in found] == [own[each.label] for each in usual]
    assert np.median([abs(a.start - b.start) for a, b in zip(found, usual, strict=True)]) < 0.008
    assert dhmm.decode(tmp_path / "new", voice, tmp_path / "text", workers=1).utterances == 8


@pytest.mark.filterwarnings("ignore:.*too little to train")
def test_auto_starts_from_english_on_a_little_speech_but_not_on_noise(data, tmp_path):
    from benchmarks.voxangeles import write_corpus

    grids = sorted((data / "voxangeles" / "kub").glob("*.TextGrid"))
    lexicon = write_corpus(corpus := tmp_path / "corpus", grids)

    def first_note(name, **options):
        info = dhmm.train(corpus, tmp_path / name, lexicon=lexicon, **options, workers=1)
        return info.history[0].note

    assert first_note("auto").startswith("english, since")
    assert "english" not in first_note("flat", start_from="none")
    for number, file in enumerate(sorted(corpus.rglob("*.opus"))):
        random, time = np.random.default_rng(number), np.arange(16000) / 16000
        hum = np.sin(2 * np.pi * random.uniform(300, 3000) * time) + random.normal(0, 0.1, 16000)
        soundfile.write(file.with_suffix(".wav"), 0.3 * hum, 16000)
        file.unlink()
    assert "english" not in first_note("noise")

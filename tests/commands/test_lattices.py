"""``decode --lattices`` and ``rescore``."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import dhmm
from dhmm.cli import main
from dhmm.corpus.synthesis import LEXICON
from dhmm.models.storage import load_model, save_model
from dhmm.search.phone_durations import DurationSums, PhoneDurations

#: Huge weights for random language models bring errors into speech that is otherwise too easy.
LOOSE = {"lm_weight": 300.0, "word_penalty": -600.0, "beam": 3000}


@pytest.fixture(scope="module")
def folder(synthetic, model, tmp_path_factory):
    folder = tmp_path_factory.mktemp("lattices")
    contexts = np.array([[1, 0, 0, 0, 0]] * 2)  # Durations of 8 to 12 frames overrule the search.
    durations = PhoneDurations.fit(DurationSums.of(contexts, np.log([8.0, 12.0])), (), 100.0)
    save_model(load_model(model).with_parts(durations), folder / "model")
    dhmm.features(synthetic.test, folder / "store", workers=1)
    words = sorted(LEXICON)
    for seed, name in enumerate(("first", "second")):
        sentences = np.random.default_rng(seed).choice(words, (60, 4))
        (folder / f"{name}.txt").write_text("".join(" ".join(each) + "\n" for each in sentences))
        dhmm.lm(folder / f"{name}.txt", folder / f"{name}.arpa")
    return folder


def decode(folder, out, model="model", **options):
    options = {"lm": folder / "first.arpa", **LOOSE, **options}
    return dhmm.decode(folder / model, folder / "store", out, workers=1, **options)


@pytest.fixture(scope="module")
def decoded(folder):
    return decode(folder, folder / "out", lattices=True)


def rescore(folder, lattices, out, **options):
    return dhmm.rescore(folder / "model", lattices, out, workers=1, **options)


def text(result, name="text"):
    return Path(result.out, name).read_text()


def test_lattices_change_no_result_and_hold_better_paths(folder, decoded, synthetic, tmp_path):
    plain = decode(folder, tmp_path / "plain")
    assert text(plain, "words.ctm") == text(decoded, "words.ctm")
    assert plain.oracle_error_rate is None
    assert decoded.oracle_error_rate < dhmm.score(synthetic.test, decoded.out).error_rate


def test_rescoring_alike_gives_the_text_that_durations_chose(folder, decoded, model, tmp_path):
    assert text(decode(folder, tmp_path / "bare", model)) != text(decoded)
    assert text(rescore(folder, decoded.out, tmp_path / "own")) == text(decoded)
    again = rescore(folder, f"{decoded.out}/lattices", tmp_path / "lm", lm=folder / "first.arpa")
    assert text(again) == text(decoded)
    assert (again.lm_weight, again.word_penalty, again.skipped) == (300.0, -600.0, ())
    before, after = (
        np.array([line.split()[2:4] for line in text(each, "words.ctm").splitlines()], float)
        for each in (decoded, again)
    )
    np.testing.assert_array_equal(before, after)


def test_rescoring_finds_what_decoding_would(folder, model, tmp_path, capsys):
    first = decode(folder, tmp_path / "first", model, lattices=True)
    direct = decode(
        folder, tmp_path / "direct", model, lm=folder / "second.arpa", word_penalty=-500
    )
    arguments = [model, first.out, tmp_path / "out", "--lm", folder / "second.arpa"]
    with pytest.raises(SystemExit, match=r"^0$"):
        main(
            ["rescore", *map(str, arguments), "--word-penalty", "-500", "--workers", "1", "--json"]
        )
    assert json.loads(capsys.readouterr().out)["utterances"] == 16
    wanted, rescored = set(text(direct).splitlines()), (tmp_path / "out" / "text").read_text()
    assert len(wanted - set(text(first).splitlines())) >= 4
    assert len(wanted - set(rescored.splitlines())) <= 1  # A lattice does not hold every string.


def test_kaldi_finds_the_same_best_paths(decoded, program):
    kaldi = Path(decoded.out, "lattices", "kaldi")
    command = [program("lattice-best-path"), f"--acoustic-scale={1 / decoded.lm_weight}"]
    command += [f"ark:gunzip -c {kaldi}/lat.*.gz|", "ark,t:-"]
    found = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    words = dict(line.split()[::-1] for line in (kaldi / "words.txt").read_text().splitlines())
    rows = [[id, *map(words.get, rest)] for id, *rest in map(str.split, found.splitlines())]
    assert sorted(rows) == [line.split() for line in text(decoded).splitlines()]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda slf: slf.replace(" W=!NULL", " W=zebra", 1), "'zebra' is not in the model's lex"),
        (lambda slf: slf[: len(slf) // 2].rpartition("\n")[0], "cut off"),
        (lambda slf: slf.replace("I=1 t=", "I=1 v="), "no time"),
        (lambda slf: slf.replace("I=1 t=", "I=1 t=99"), "ends before it starts"),
    ],
)
def test_a_bad_lattice_is_named(folder, decoded, tmp_path, damage, message):
    source = min(Path(decoded.out).rglob("*.slf"))
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "bad.slf").write_text(damage(source.read_text()))
    with pytest.raises(dhmm.InputError, match=f"(?s)bad.slf.*{message}"):
        rescore(folder, tmp_path / "in", tmp_path / "out")


def test_no_utterance_is_dropped_in_silence(folder, decoded, tmp_path):
    shutil.copytree(decoded.out, tmp_path / "in")
    min((tmp_path / "in").rglob("*.slf")).unlink()
    (tmp_path / "one.txt").write_text(f"{min(LEXICON)}\n")
    dhmm.lm(tmp_path / "one.txt", tmp_path / "one.arpa")
    result = rescore(folder, tmp_path / "in", tmp_path / "out", lm=tmp_path / "one.arpa")
    assert len(text(result).splitlines()) == 16 == result.utterances + len(result.skipped)
    assert result.skipped[0].reason == "its lattice is missing"
    assert "the language model lacks" in result.skipped[1].reason


def test_what_has_no_lattices_is_refused(folder, tmp_path):
    with pytest.raises(dhmm.InputError, match="isolated words have no lattices"):
        decode(folder, tmp_path / "out", lm=None, grammar="isolated", lattices=True)
    with pytest.raises(dhmm.InputError, match="there are no lattices"):
        rescore(folder, folder / "store", tmp_path / "out")

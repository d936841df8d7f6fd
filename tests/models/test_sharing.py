"""A model as one file, and the built-in one."""

import io
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr

import dhmm
from dhmm.errors import InputError
from dhmm.formats.ctm import read_ctm
from dhmm.formats.lexicon import read_lexicon
from dhmm.models import built_in, packaged_lexicon
from dhmm.models.fit import Fit, Origin
from dhmm.models.storage import load_model, save_model
from dhmm.models.zipped import read_zipped_model, zipped

SAMPLES = Path(__file__).parents[1] / "samples"
RELEASED = SAMPLES / "training-1" / "model"


def files_of(folder, prefix=""):
    found = (path for path in folder.rglob("*") if path.is_file())
    return {prefix + path.relative_to(folder).as_posix(): path.read_bytes() for path in found}


def essence(model):
    return replace(model, history=()).without(Fit, Origin).digest


def test_a_shared_model_is_the_same_but_names_no_file_or_utterance(model, synthetic, tmp_path):
    trained = load_model(model)
    fit = replace(trained[Fit], skipped=(("secret-utterance", "no path"),))
    own = trained.with_parts(fit).noted("adapt", "from /home/secret name/model")
    save_model(own.noted("detectors", "taken from secret/detectors"), tmp_path / "own")
    result = dhmm.export(tmp_path / "own", tmp_path / "shared.zip")
    assert result.size == (tmp_path / "shared.zip").stat().st_size
    assert essence(load_model(result.out)) == essence(trained)
    before, after = (tmp_path / "own/zarr.json").read_text(), read_zipped_model(result.out)
    for private in ("secret", synthetic.train, trained[Fit].worst[0][1]):
        assert private in before
        assert private not in after["zarr.json"].decode()
    assert dhmm.align(result.out, synthetic.test, tmp_path / "out", workers=1).utterances == 16
    with pytest.raises(InputError, match="--overwrite"):
        dhmm.export(model, result.out)
    dhmm.export(model, result.out, overwrite=True)


def test_the_released_single_file_opens():
    assert essence(load_model(SAMPLES / "shared-model-1.zip")) == essence(load_model(RELEASED))


@pytest.mark.parametrize("prefix", ["", "model/", "a/b c/model/", "model\\"])
def test_a_zip_of_a_folder_opens_among_other_files(prefix, tmp_path):
    others = {"__MACOSX/model/._zarr.json": b"\0", "notes/zarr.json": b"[]", "../outside": b""}
    (file := tmp_path / "in" / "any name").parent.mkdir()
    file.write_bytes(zipped(files_of(RELEASED, prefix) | others))
    assert load_model(file).digest == load_model(RELEASED).digest
    assert list(tmp_path.rglob("*")) == [file.parent, file]


def test_another_programs_zip_opens(tmp_path):
    file = shutil.make_archive(tmp_path / "model", "zip", RELEASED.parent, RELEASED.name)
    assert dhmm.info(file).states == dhmm.info(RELEASED).states


def swollen():
    content = io.BytesIO(zipped(files_of(RELEASED)))
    with zipfile.ZipFile(content, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("emissions_means/more", bytes(70 << 20))
    return content.getvalue()


def lacking_an_array():
    return zipped({k: v for k, v in files_of(RELEASED).items() if "emissions_means/c" not in k})


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: b"", "not a dhmm model"),
        (lambda: zipped(files_of(RELEASED))[:-200], "cut off"),
        (lambda: zipped({"final.mdl": b"Kaldi's"}), "no dhmm model in this ZIP"),
        (lambda: zipped(files_of(RELEASED, "a/") | files_of(RELEASED, "b/")), "2 models: a/, b/"),
        (lacking_an_array, "emissions_means is missing"),
        (swollen, "would swell"),
    ],
)
def test_a_bad_zip_is_refused_by_name(content, cause, tmp_path):
    (tmp_path / "bad.zip").write_bytes(content())
    with pytest.raises(InputError, match=rf"(?s)bad\.zip.*{cause}"):
        dhmm.info(tmp_path / "bad.zip")


def test_the_built_in_file_is_small_and_holds_no_pronunciations(monkeypatch):
    assert built_in.FILES["english"].stat().st_size < 5e6
    monkeypatch.setattr("dhmm.models.storage.with_pronunciations", lambda model: model)
    assert load_model("english").lexicon.words == ("<unk>",)


def test_the_built_in_model_has_all_of_the_packaged_lexicon_and_its_credit():
    model = load_model("english")
    listed = read_lexicon(packaged_lexicon.packaged_file())
    found = {entry[:2]: entry.probability for entry in model.lexicon.entries()}
    assert found.keys() - {("<unk>", ("spn",))} == {entry[:2] for entry in listed}
    assert found["a", ("EY",)] < found["a", ("AH",)] == 1
    assert any("CC BY 4.0" in step.note for step in model.history)


def test_a_missing_package_is_named(monkeypatch):
    monkeypatch.setattr(packaged_lexicon, "CARRIERS", {"no_such_package": "dict.txt"})
    with pytest.raises(InputError, match="pip install soundswallower"):
        load_model("english")


def test_a_path_comes_before_the_built_in_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("english").mkdir()
    with pytest.raises(InputError, match="hides the built-in model"):
        dhmm.info("english")
    shutil.copytree(RELEASED, "english", dirs_exist_ok=True)
    assert dhmm.info("english").location == (tmp_path / "english").as_posix()


def test_the_built_in_model_aligns_audio_of_any_rate(data, tmp_path):
    source = data / "timit-sample" / "dr1-mcpm0" / "sa1"
    samples, rate = soundfile.read(source.with_suffix(".wav"))
    rows = [line.split() for line in source.with_suffix(".wrd").read_text().splitlines()]
    (corpus := tmp_path / "in").mkdir()
    for new_rate in (8_000, 44_100):
        soundfile.write(
            corpus / f"{new_rate}.wav", soxr.resample(samples, rate, new_rate), new_rate
        )
        (corpus / f"{new_rate}.txt").write_text(" ".join(row[2] for row in rows))
    assert dhmm.align("english", corpus, tmp_path / "out", workers=1).utterances == 2
    for words in read_ctm(tmp_path / "out" / "words.ctm").values():
        errors = np.array([word[:2] for word in words]) - np.array(rows)[:, :2].astype(int) / rate
        assert np.abs(errors).mean() < 0.03

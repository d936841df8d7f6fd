"""A model as one file."""

import io
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import pytest

import dhmm
from dhmm.errors import InputError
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

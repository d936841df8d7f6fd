"""Compiled language models, and what a machine keeps of them.

``python -m tests.ngrams.test_compiled FILE`` writes the sample of a new format.
"""

import logging
import os
import pickle
import shutil
import sys
from pathlib import Path

import fsspec
import numpy as np
import pytest

import dhmm
from dhmm.cli import main
from dhmm.commands.decode import task_for
from dhmm.engine import Engine
from dhmm.formats import array_files
from dhmm.models.storage import load_model
from dhmm.ngrams import compiled, keeping, opening
from dhmm.ngrams.estimation import estimate_ngrams
from dhmm.ngrams.opening import open_ngrams
from dhmm.search.beam import search_graph
from dhmm.search.task import within_reach
from dhmm.store.cache import size_of

SAMPLES = Path(__file__).parents[1] / "samples"
SENTENCES = [["one", "two"], ["two", "two", "three"], ["one", "two", "one"]]


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("DHMM_LM_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def arpa(synthetic, tmp_path):
    dhmm.lm(synthetic.train, tmp_path / "digits.arpa")
    return tmp_path / "digits.arpa"


@pytest.fixture
def lm(arpa):
    dhmm.lm(arpa, arpa.with_suffix(".lm"), compiled=True)
    return arpa.with_suffix(".lm")


@pytest.fixture
def all_are_large(monkeypatch):
    monkeypatch.setattr(opening, "_LARGEST_HELD", 0)


def forbid(monkeypatch, module, name):
    monkeypatch.setattr(module, name, lambda *_, **__: pytest.fail(f"{name} was called"))


def assert_same_tables(one, other):
    assert (one.words, one.counts) == (other.words, other.counts)
    for ours, theirs in zip(one.tables, other.tables, strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_workers_decode_alike_with_either_form(model, synthetic, arpa, lm, tmp_path):
    dhmm.decode(model, synthetic.test, tmp_path / "a", lm=arpa, n_best=3, workers=1)
    dhmm.decode(model, synthetic.test, tmp_path / "b", lm=lm, n_best=3, workers=2)
    for name in ("text", "words.ctm", "nbest"):
        assert (tmp_path / "a" / name).read_text() == (tmp_path / "b" / name).read_text()


def test_nothing_that_grows_with_the_model_is_sent_or_held(model, tmp_path):
    digits = [word for word in load_model(model).lexicon.words if word[0] != "<"]
    sentences = np.random.default_rng(0).choice(digits, (4000, 12)).tolist()
    opening.compile_ngrams(estimate_ngrams(sentences, order=6), tmp_path / "lm")
    loaded = load_model(model)
    task = task_for(loaded, lm=tmp_path / "lm")
    sent, size = pickle.dumps(task), (tmp_path / "lm").stat().st_size
    assert len(sent) < size / 100
    assert size_of(search_graph(loaded, pickle.loads(sent))) < size / 20


def test_a_large_arpa_file_is_compiled_once(arpa, all_are_large, monkeypatch):
    word_at = np.array([3, 2, 4, 3, 1])
    first = open_ngrams(arpa)
    expected = first.by_place(word_at)
    forbid(monkeypatch, opening, "read_arpa")
    forbid(monkeypatch, compiled, "blocks_by_place")
    forbid(monkeypatch, array_files, "crc32_of")
    assert_same_tables(open_ngrams(arpa), first)
    np.testing.assert_array_equal(open_ngrams(arpa).by_place(word_at).place, expected.place)


def test_a_large_arpa_file_that_changes_is_named_and_compiled_again(
    arpa, all_are_large, cache, caplog
):
    before, status = open_ngrams(arpa).words, arpa.stat()
    arpa.write_text(arpa.read_text().replace("one", "uno"))
    os.utime(arpa, ns=(status.st_atime_ns, status.st_mtime_ns))
    with caplog.at_level(logging.INFO, "dhmm"):
        assert set(open_ngrams(arpa).words) - set(before) == {"uno"}
    assert f"{arpa} has changed" in caplog.text
    assert len(list(cache.glob("*.ngrams"))) == 1


def test_a_kept_file_that_is_damaged_is_made_again(arpa, all_are_large):
    held, path = opening.HeldModel.of(opening.read_arpa(arpa)), Path(open_ngrams(arpa).location)
    path.write_bytes(path.read_bytes()[:-8] + b"\xff" * 8)
    assert_same_tables(open_ngrams(arpa), held)


def test_a_compiled_model_whose_source_changes_is_refused(arpa, lm):
    text = arpa.read_text()
    for changed in (text.replace("one", "uno"), text + "\n", ""):
        arpa.write_text(changed)
        with pytest.raises(dhmm.InputError, match=r"digits\.arpa has changed since it was comp"):
            open_ngrams(lm)
    arpa.write_text(text)
    assert "one" in open_ngrams(lm).words
    arpa.unlink()
    assert "one" in open_ngrams(lm).words


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda content: content[:-1], "cut off"),
        (lambda content: content[:100], "cut off"),
        (lambda content: content[:3], "cut off"),
        (lambda content: content + b"\n", "has changed"),
        (lambda content: content[:-4] + b"\xff" * 4, "has changed"),
        (lambda content: content.replace(b'"end":1', b'"end":2'), "has changed"),
        (lambda content: content[:16] + b"\x09" + content[17:], "format 9"),
    ],
)
def test_damage_to_a_compiled_model_is_named(model, lm, spoil, cause):
    lm.write_bytes(spoil(lm.read_bytes()))
    with pytest.raises(dhmm.InputError, match=rf"digits\.lm: .*{cause}"):
        task_for(load_model(model), lm=lm)


def test_a_worker_refuses_a_model_that_was_replaced_during_the_job(lm):
    sent = pickle.dumps(open_ngrams(lm))
    opening.compile_ngrams(estimate_ngrams(SENTENCES), lm)
    with pytest.raises(dhmm.InputError, match="changed since the job began"):
        _ = pickle.loads(sent).tables


def test_a_model_at_a_url_is_fetched_once_and_checked(arpa, tmp_path, cache, monkeypatch):
    url, files = f"memory://{tmp_path.name}/lm", fsspec.filesystem("memory")
    dhmm.lm(arpa, url, compiled=True)
    content = files.cat_file(url)
    files.pipe_file(url, content[:-4] + b"\xff" * 4)
    with pytest.raises(dhmm.InputError, match=f"{url}: it has changed"):
        _ = open_ngrams(url).tables
    files.pipe_file(url, content)
    sent = pickle.dumps(open_ngrams(url))
    assert_same_tables(open_ngrams(url), open_ngrams(arpa))
    files.rm_file(url)
    assert_same_tables(pickle.loads(sent), open_ngrams(arpa))


def test_workers_that_cannot_see_a_model_get_a_copy(model, lm, arpa, tmp_path):
    class Elsewhere(Engine):
        def require_visible(self, location):
            raise dhmm.InputError("worker 1 cannot see this")

    task = task_for(load_model(model), lm=lm)
    sent = pickle.dumps(within_reach(task, Elsewhere(), f"memory://{tmp_path.name}"))
    lm.unlink()
    assert pickle.loads(sent).digest == task.digest
    assert_same_tables(pickle.loads(sent).language.lm, open_ngrams(arpa))


def test_the_cache_drops_what_is_idle_or_past_its_budget(cache, monkeypatch):
    def keep(name):
        keeping.kept(name, lambda path: array_files.write_arrays(path, {}, {"x": np.ones(3)}))

    idle, recent, ahead, new = "a" * 32, "b" * 32, "c" * 32, "d" * 32
    for name in (f"{idle}.ngrams", f"{recent}.ngrams", f"{ahead}.ahead"):
        keep(name)
    (cache / "mine.ngrams").write_text("a user's own")
    for name in (f"{idle}.used", "mine.ngrams"):
        os.utime(cache / name, (0, 0))
    monkeypatch.setenv("DHMM_LM_CACHE_GB", "0")
    keep(f"{new}.ahead")
    left = {path.stem for path in cache.iterdir() if path.suffix in (".ngrams", ".ahead")}
    assert left == {recent, new, "mine"}


def test_the_command_tests_a_model_of_either_form(synthetic, arpa, lm, capsys):
    expected = dhmm.lm(synthetic.train, lm, compiled=True, overwrite=True, test=synthetic.test).test
    for file in (arpa, lm):
        with pytest.raises(SystemExit, match=r"^0$"):
            main(["lm", str(file), "--test", synthetic.test])
        assert str(expected) in capsys.readouterr().out
    with pytest.raises(dhmm.InputError, match="not a text"):
        dhmm.lm(arpa, arpa.with_name("other.arpa"))
    with pytest.raises(dhmm.InputError, match="not changed"):
        dhmm.lm(arpa, arpa.with_name("other.lm"), compiled=True, prune=1e-7)


@pytest.mark.parametrize("version", range(1, array_files.FORMAT + 1))
def test_every_format_still_opens(version, tmp_path):
    sample = shutil.copy(SAMPLES / f"compiled-lm-{version}", tmp_path)
    model, today = open_ngrams(sample), opening.HeldModel.of(estimate_ngrams(SENTENCES))
    assert (model.words, model.counts) == (today.words, today.counts)
    for ours, theirs in zip(model.tables, today.tables, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-6)


if __name__ == "__main__":
    opening.compile_ngrams(estimate_ngrams(SENTENCES), sys.argv[1])

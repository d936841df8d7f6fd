import csv
import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
import xarray

import dhmm
from dhmm.cli import main
from dhmm.comparison import plots, runs
from dhmm.comparison.stores import Stores
from dhmm.corpus.reading import read_corpus
from dhmm.engine import Engine
from dhmm.errors import InputError
from dhmm.extraction import store_for
from dhmm.frontend.endpoints import Endpoints
from dhmm.frontend.settings import FrontEnd

pytestmark = pytest.mark.filterwarnings("ignore:words with a single example")


@pytest.fixture
def compare(commands, tmp_path, monkeypatch):
    """Without the plots, which take longer than all the rest."""
    monkeypatch.setattr(plots, "png_files", lambda results: {})

    def call(out="out", **options):
        options = {"recipes": ["bakis"], "pattern": commands.pattern, "workers": 1} | options
        return dhmm.compare(commands.train, tmp_path / out, **options)

    return call


def table(folder, name):
    return list(csv.DictReader(Path(folder, name).read_text().splitlines()))


def test_the_command_writes_tables_a_dataset_and_plots(commands, tmp_path, capsys):
    arguments = (
        f"--recipe bakis --recipe zkni --states 3 --states 5 --snr -10 --test {commands.test}"
    )
    common = ["--pattern", commands.pattern, "--workers", "1", "--json"]
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["compare", str(commands.train), str(tmp_path), *arguments.split(), *common])
    printed = json.loads(capsys.readouterr().out)
    assert len(printed["rows"]) == len(table(tmp_path, "summary.csv")) == 8
    assert all((tmp_path / name).exists() for name in [*printed["files"], "accuracy.png"])
    accuracy = xarray.open_zarr(tmp_path / "results.zarr").accuracy.sel(bound="value")
    assert accuracy.sel(snr=np.inf).min() > 0.9 > accuracy.sel(snr=-10).mean()
    assert len(list((tmp_path / ".dhmm/work/store").glob("*/zarr.json"))) == 3


def test_no_fold_trains_on_a_tested_speaker_or_their_noisy_copy(compare, tmp_path, monkeypatch):
    jobs, train = [], runs._train
    monkeypatch.setattr(runs, "_train", lambda job, run: jobs.append(job) or train(job, run))
    recipe = tmp_path / "noisy.toml"
    recipe.write_text('noise = [{snr = 10}]\nstages = [{stage = "even_start"}]')
    result = compare(recipes=[recipe], folds=3)
    for job, group in zip(jobs, result.folds, strict=True):
        assert set(job.tests[None].store.speakers) == set(group)
        assert len(job.training.speakers) == 8
        assert not any(name.startswith(group) for name in job.training.speakers)
    missed = [row["utterance"][-3:] for row in table(result.out, "trials.csv") if not row["found"]]
    assert (result.rows[0].words, sorted(missed)) == (51, ["901", "902"])
    assert "digital silence" in str(result)


def test_a_stopped_comparison_goes_on_and_workers_agree(compare, monkeypatch):
    trained, train = [], runs._train

    def train_but_stop_once(job, run):
        trained.append(job.fold)
        if trained == [0, 1]:
            raise KeyboardInterrupt
        return train(job, run)

    monkeypatch.setattr(runs, "_train", train_but_stop_once)
    with pytest.raises(KeyboardInterrupt):
        compare(folds=2)
    resumed = compare(folds=2)
    assert trained == [0, 1, 1]
    spread = compare("spread", folds=2, workers=2)
    assert table(resumed.out, "trials.csv") == table(spread.out, "trials.csv")


def test_another_job_needs_overwrite_and_reuses_the_models(compare, commands, tmp_path):
    first = compare(test=commands.test)
    soundfile.write(hum := tmp_path / "hum.wav", 0.5 * np.sin(np.arange(9000) / 5), 8000)
    with pytest.raises(InputError, match="--overwrite"):
        compare(test=commands.test, snrs=[0], noise=hum)
    second = compare(test=commands.test, snrs=[0], noise=hum, overwrite=True)
    assert second.rows[0] == first.rows[0]
    assert second.rows[1].training_seconds == first.rows[0].training_seconds


def test_connected_words_with_a_lexicon(synthetic, compare, tmp_path):
    options = {"recipes": ["mono"], "lexicon": synthetic.lexicon, "workers": 1}
    result = dhmm.compare(synthetic.train, tmp_path, test=synthetic.test, **options)
    assert result.rows[0].accuracy > 95 and result.rows[0].words > 40


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"recipes": ["nothing"]}, "no recipe 'nothing'"),
        ({"recipes": []}, "no recipe to compare"),
        ({"folds": 7}, "6 speakers cannot be divided into 7"),
        ({"folds": 2, "test": "other"}, "exclude one another"),
        ({"pattern": None}, "no utterance has a transcript"),
        ({"states": [0]}, "states must be"),
        ({"noise": "hum.wav"}, "needs a signal-to-noise"),
        ({"snrs": [float("nan")]}, "not a signal-to-noise ratio"),
    ],
)
def test_bad_settings_leave_nothing(compare, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        compare(**options)
    assert not (tmp_path / "out").exists()


def test_results_of_the_first_format_open():
    results = xarray.open_zarr(Path(__file__).parents[1] / "samples" / "comparison-1")
    assert results.attrs["format_version"] == 1
    assert results.confusion.sel(recipe="zkni", states=0, snr=np.inf).sum() == 4


def test_each_recipe_gets_the_frames_that_train_would_give_it(commands, tmp_path):
    corpus = read_corpus(commands.test, pattern=commands.pattern)
    stores = Stores(str(tmp_path / "stores"), Engine())
    whole, cut = FrontEnd(), FrontEnd(endpoints=Endpoints(margin=0.0), deltas=1)
    found = [stores.of(corpus, each) for each in (whole, cut, FrontEnd(deltas=0))]
    assert found[1].n_frames == store_for(corpus, cut, Engine(), tmp_path / "own").n_frames
    assert found[1].n_frames < found[0].n_frames
    assert found[1].location != found[0].location == found[2].location


@pytest.mark.parametrize("stored", [False, True])
def test_feature_files_are_compared_like_audio(commands, compare, tmp_path, stored):
    corpus = tmp_path / "features"
    dhmm.export(commands.train, corpus, to="kaldi", pattern=commands.pattern, workers=1)
    if stored:
        corpus = dhmm.features(corpus, tmp_path / "store", workers=1).location
    result = dhmm.compare(corpus, tmp_path / "out", recipes=["mono"], folds=2, workers=1)
    assert result.rows[0].accuracy > 80

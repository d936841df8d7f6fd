from dataclasses import replace

import numpy as np
import pytest

from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.emissions.family import MixtureStatistics
from dhmm.emissions.gaussian import GaussianPrior
from dhmm.engine import open_engine
from dhmm.formats.lexicon import read_lexicon
from dhmm.graphs.vocabulary import first_lexicon
from dhmm.persistence import digest
from dhmm.training import passes, trainer
from dhmm.training.checkpoint import read_checkpoint
from dhmm.training.expectation import BEAM, expect
from dhmm.training.recipe import load_recipe
from dhmm.training.speakers import adapting
from dhmm.training.stage import Run
from dhmm.training.stages.flat_start import FlatStart
from dhmm.training.stages.reestimate import Reestimate
from dhmm.training.stages.sat import Sat
from dhmm.training.stages.tree import Tree
from dhmm.training.trainer import blank_model, run_stages


@pytest.fixture(scope="module")
def trained(an4):
    store = an4.store.select(list(an4.store.speakers)[:24])
    assert len(store.partitions) > 2
    words, _ = first_lexicon("phones", store.vocabulary, read_lexicon(an4.lexicon))
    with open_engine(workers=1) as engine:
        blank, run = blank_model(load_recipe("mono"), store, words), Run(store, engine)
        yield run_stages([FlatStart(), Reestimate(passes=5, per_state=3)], blank, run), run


def test_what_is_sent_gives_the_bits_of_the_whole_model(trained):
    model, run = trained
    whole = run.gather(expect, (model, False, BEAM), name="E-step")
    found = passes.expectation_of(model, run)
    assert found.log_likelihood == whole.log_likelihood
    np.testing.assert_array_equal(found.emissions.sums, whole.emissions.sums)


def test_pieces_hold_the_statistics_of_the_whole(trained, monkeypatch):
    model, run = adapting(trained[0]), trained[1]
    whole, twins = passes.expectation_of(model, run), passes.unadapted_statistics(model, run)
    monkeypatch.setattr(passes, "_PIECE_BYTES", 50_000)
    monkeypatch.setattr(passes, "_CHUNK_COMPONENTS", 20)
    found = passes.expectation_of(model, run)
    assert (found.n_frames, found.worst) == (whole.n_frames, whole.worst)
    assert found.log_likelihood == pytest.approx(whole.log_likelihood, abs=0.01)
    np.testing.assert_allclose(found.transition_counts, whole.transition_counts, atol=0.01)
    for pieced, expected in (
        (found.emissions, whole.emissions),
        (passes.unadapted_statistics(model, run), twins),
    ):
        assert not np.array_equal(pieced.sums, expected.sums)
        np.testing.assert_allclose(pieced.sums, expected.sums, rtol=1e-5, atol=1e-3)


def test_a_large_model_keeps_its_bits_on_workers_and_when_resumed(trained, monkeypatch, tmp_path):
    model, run = trained
    monkeypatch.setattr(passes, "_PIECE_BYTES", 50_000)
    monkeypatch.setattr("dhmm.training.stages.tree._FRAMES_A_GROUP", 20_000)
    monkeypatch.setattr("dhmm.training.checkpoint._FEWEST_WRITTEN_ASIDE", 0)
    stages = [Sat(), Tree(leaves=200), Reestimate(passes=3, per_state=2)]
    alone, write = run_stages(stages, model, run), trainer.write_checkpoint

    def write_until_full(file, at):
        if at.step == 2:
            raise OSError("the disk is full")
        write(file, at)

    resumable = replace(run, work=str(tmp_path))
    with open_engine(workers=2) as engine, monkeypatch.context() as patch:
        patch.setattr(trainer, "write_checkpoint", write_until_full)
        with pytest.raises(OSError, match="the disk is full"):
            run_stages(stages, model, replace(resumable, engine=engine))
    assert read_checkpoint(str(tmp_path / "checkpoint.npz"))[4:6] == (2, 1)
    resumed = run_stages(stages, model, resumable)
    assert resumed.history == alone.history
    assert digest(resumed) == digest(alone)


@pytest.mark.parametrize("with_prior", [False, True])
def test_the_m_step_is_the_same_in_blocks(monkeypatch, with_prior):
    random = np.random.default_rng(0)
    old = DiagonalMixtures.flat(5, np.zeros(3), np.ones(3)).split(np.arange(1, 6))
    statistics = MixtureStatistics(
        random.random((40, 15)).T ** 9 @ old.terms(random.random((40, 3)))
    )
    prior = GaussianPrior(mean=old.means + 1, mean_count=2.0, scatter=old.variances)
    options = {"variance_smoothing": 2.0} | ({"prior": prior} if with_prior else {})
    whole, scorer = old.update(statistics, **options), old.scorer()
    monkeypatch.setattr("dhmm.emissions.diagonal._BLOCK_VALUES", 12)
    assert digest(old.update(statistics, **options).emissions) == digest(whole.emissions)
    assert digest(old.scorer()) == digest(scorer)
    assert 0 < whole.starved < 15


def test_a_sample_of_large_partitions_is_spread_over_more_of_them(trained, an4, monkeypatch):
    model, run = trained[0], replace(trained[1], whole=an4.store)
    most = an4.store.n_frames / 4
    assert run.spread(most, model) == run.sample(most)
    monkeypatch.setattr("dhmm.training.stage.SMALLEST_TARGET", 1000)
    partitions = run.spread(most, model)
    assert len(partitions) == len(an4.store.partitions)
    assert partitions[0].read().utterances == partitions[0].utterances()
    assert passes.expectation_of(model, run, most_frames=most).n_frames == pytest.approx(most, 0.1)
    assert run.spread(most, adapting(model)) == run.sample(most)

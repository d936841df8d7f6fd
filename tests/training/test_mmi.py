from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dhmm.arrays import owners_of
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.emissions.family import MixtureStatistics
from dhmm.engine import Engine, open_engine
from dhmm.errors import InputError
from dhmm.persistence import digest
from dhmm.store import cache
from dhmm.training.expectation import align_partition
from dhmm.training.rivals import count_successions, rival_phones
from dhmm.training.stage import Run
from dhmm.training.stages.adapt import Adapt
from dhmm.training.stages.mmi import Contest, Mmi, compete, extended_update
from dhmm.training.stages.phone_durations import PhoneDurations
from dhmm.training.trainer import run_stages


@pytest.fixture(scope="module")
def run(an4):
    return Run(an4.store.select(list(an4.store.speakers)[:4]), Engine())


def contest(model, run, **settings):
    counts = np.ones(len(model.lexicon.words), np.int64)
    return run.gather(compete, (model, counts, Mmi(**settings)), name="test")


def lost(found):
    return found.unwanted[:, -1].sum() / found.n_frames


def test_rivals_take_fewer_frames_after_a_pass_and_more_with_a_boost(an4, run):
    model = an4.model("mono")
    before = contest(model, run)
    assert before.n_frames == run.store.n_frames
    assert before.wanted[:, -1].sum() == pytest.approx(before.unwanted[:, -1].sum(), rel=0.05)
    assert lost(contest(model, run, boost=0)) < 0.8 * lost(before)
    assert lost(contest(run_stages([Mmi()], model, run), run)) < 0.8 * lost(before)


def test_rival_phones_take_fewer_frames_after_a_pass(an4, run):
    model, stage = an4.model("mono"), Mmi(rivals="phones", passes=2)
    first, second = (step.note for step in run_stages([stage], model, run).history[-2:])
    assert first.endswith(f"of {run.store.n_frames:,} frames")
    assert float(second.split()[5]) < 0.9 * float(first.split()[5])


def test_the_graph_of_rival_phones_is_the_bigram_of_the_alignments(an4, run):
    model, partition = an4.model("mono"), run.store.partitions[0]
    batch, alignment = align_partition(partition, model)
    start, end = model.emissions.n_emissions + np.arange(2)
    paths = np.split(alignment.emission, batch.offsets[1:-1])
    seen = Counter(pair for path in paths for pair in pairwise([start, *path, end]))
    rows = np.array(sorted(count_successions(partition, model).items()))
    arcs = rival_phones(rows, start, 1, scale=0.5)  # At this scale, both weights have one power.
    source = owners_of(arcs.first_arc.astype(np.int64))
    assert sorted(seen) == list(zip(source, arcs.target, strict=True))
    counts = np.array([seen[pair] for pair in sorted(seen)])
    expected = counts / np.bincount(source, counts)[source]
    np.testing.assert_allclose(np.exp(2 * arcs.weight), expected, rtol=1e-5)


def test_a_stopped_run_goes_on_to_the_same_bits(an4, run, tmp_path, monkeypatch):
    model, stages, advance = an4.model("mono"), [Mmi(passes=2)], Mmi.advance
    whole, kept = run_stages(stages, model, run), replace(run, work=str(tmp_path))
    monkeypatch.setattr(Mmi, "advance", lambda *given: 1 / 0 if given[3] else advance(*given))
    with pytest.raises(ZeroDivisionError):
        run_stages(stages, model, kept)
    monkeypatch.setattr(Mmi, "advance", lambda *given: advance(*given) if given[3] else 1 / 0)
    monkeypatch.setattr(cache, "_cache", None)
    assert digest(run_stages(stages, model, kept)) == digest(whole)


def test_two_workers_give_the_same_bits_as_one(an4):
    model, store = an4.model("mono"), an4.store.select(list(an4.store.speakers)[::12])
    stages, digests = [Mmi(), PhoneDurations(), Adapt(passes=1)], set()
    assert len(store.partitions) > 2
    for workers in (1, 2):
        with open_engine(workers=workers) as engine:
            digests.add(digest(run_stages(stages, model, Run(store, engine))))
    assert len(digests) == 1


def test_it_can_leave_itself_out(an4, run):
    model = an4.model("mono")
    after = run_stages([Mmi(most_words=5)], model, run)
    assert after.history[-1].note.startswith("left out")
    assert digest(after.emissions) == digest(model.emissions)


def sums_of(gaussians, frames):
    return gaussians.terms(frames).sum(axis=0, keepdims=True)


def test_without_rivals_or_smoothing_the_update_is_maximum_likelihood():
    old = DiagonalMixtures.flat(1, np.array([1.0, -2.0]), np.array([0.2, 0.1]))
    wanted = sums_of(old, np.random.default_rng(0).normal(size=(50, 2)))
    new = extended_update(old, Contest(wanted, 0 * wanted, 50), 1e-9)
    likeliest = old.update(MixtureStatistics(wanted)).emissions
    np.testing.assert_allclose([new.means, new.variances], [likeliest.means, likeliest.variances])


@given(st.integers(0, 1000), st.integers(0, 40), st.integers(1, 400))
def test_the_update_gains_and_variances_stay_positive(seed, n_wanted, n_unwanted):
    random = np.random.default_rng(seed)
    old = DiagonalMixtures.flat(2, np.zeros(3), np.ones(3))
    old.variances[1] = 1e-6
    wanted, unwanted = (
        np.vstack([sums_of(old, random.normal(*random.uniform(0, 4, 2), (n, 3))), np.zeros(7)])
        for n in (n_wanted, n_unwanted)
    )
    new = extended_update(old, Contest(wanted, unwanted, 1), 1.0)
    assert new.variances[0].min() > 1e-3
    assert new.gain_over(old, MixtureStatistics(wanted - unwanted)) > 0


@pytest.mark.parametrize("name", ["passes", "acoustic_scale", "beam", "boost", "smoothing"])
def test_bad_settings_are_refused(name):
    with pytest.raises(InputError, match=name):
        Mmi(**{name: -1})

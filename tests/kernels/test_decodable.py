"""Every search takes its scores from mixtures, a table or both, a block of frames at a time."""

import signal
import time
from functools import partialmethod
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dhmm.arrays import offsets_of
from dhmm.graphs.segment_graphs import DurationWeights, unit_string
from dhmm.kernels.search import outcomes
from dhmm.kernels.search.decodable import BLOCK, Decodable
from dhmm.kernels.search.forward_backward import forward_backward
from dhmm.kernels.search.viterbi import SearchSettings, viterbi
from dhmm.kernels.segmental.explicit_durations import best_segments
from tests.kernels.test_forward_backward import (
    TOPOLOGY,
    dense,
    plain_forward_backward,
    plain_scores,
    random_mixtures,
    tiny_graph,
)

STRINGS, LENGTHS = [[0, 1], [1, 1, 1], [0], [1, 0, 0]], [37, 5, 0, 70]
WIDE = SearchSettings(1e4, 1e4, trace_states=True)


def sources(seed, lengths=LENGTHS):
    """Each kind of source, with its scores in plain float64."""
    random, offsets = np.random.default_rng(seed), offsets_of(lengths)
    mixtures, frames = random_mixtures(random, 6, 3), random.normal(size=(offsets[-1], 3))
    table, own = 3 * random.normal(size=(len(frames), 6)), plain_scores(mixtures, frames)[0]
    mixed = mixtures.linear_form, frames, offsets
    return {
        "mixtures": (Decodable(*mixed), own),
        "table": (Decodable.of_table(table, offsets), table),
        "both": (Decodable(*mixed, lambda begin, stop: table[begin:stop]), own + table),
    }


def plain_viterbi(arcs, utterance, scores):
    source = np.repeat(np.arange(len(arcs.emission)), np.diff(arcs.first_arc))
    emission, best = arcs.emission[arcs.target], np.full(len(arcs.emission), -np.inf)
    best[arcs.start[utterance]] = 0.0
    for row in scores:
        before, best = best, np.full_like(best, -np.inf)
        emitted = before[source] + arcs.weight + row[emission]
        np.maximum.at(best, arcs.target, np.where(emission >= 0, emitted, -np.inf))
        np.maximum.at(
            best, arcs.target, np.where(emission < 0, best[source] + arcs.weight, -np.inf)
        )
    return best[arcs.end[utterance]]


@given(st.integers(0, 10**6), st.sampled_from(["mixtures", "table", "both"]))
def test_each_source_gives_what_plain_float64_does(seed, kind):
    (decodable, scores), arcs = sources(seed)[kind], tiny_graph(STRINGS).arcs
    np.testing.assert_allclose(decodable.dense(), scores, atol=1e-4)
    band = np.random.default_rng(seed).integers(6, size=(len(scores), 4))
    np.testing.assert_allclose(decodable.band(band), np.take_along_axis(scores, band, 1), atol=1e-4)
    found, best = forward_backward(arcs, decodable, beam=np.inf), viterbi(arcs, decodable, WIDE)
    assert [*found.log_likelihood[1:3], *best.score[1:3]] == [-np.inf] * 4
    for row in (0, 3):
        own = slice(*decodable.offsets[row : row + 2])
        total, posteriors, _ = plain_forward_backward(arcs, row, scores[own])
        assert found.log_likelihood[row] == pytest.approx(total, abs=2e-3)
        np.testing.assert_allclose(dense(found, arcs, *scores.shape)[own], posteriors, atol=2e-3)
        assert best.score[row] == pytest.approx(plain_viterbi(arcs, row, scores[own]), abs=2e-3)


@pytest.mark.parametrize("kind", ["mixtures", "table", "both"])
@pytest.mark.parametrize("beam", [1.0, 500.0], ids=["widened", "wide"])
def test_pauses_change_no_bit(kind, beam, monkeypatch):
    decodable, arcs = sources(1)[kind][0], tiny_graph(STRINGS).arcs

    def results():
        traces = viterbi(arcs, decodable, WIDE._replace(beam=beam, lattice_beam=5.0))
        return [*forward_backward(arcs, decodable, beam=beam), *traces.lattice, *traces[1:]]

    whole = results()
    monkeypatch.setattr(outcomes, "PATHS_A_CALL", 0)
    monkeypatch.setattr(Decodable, "block_at", partialmethod(Decodable.block_at, length=16))
    for expected, found in zip(whole, results(), strict=True):
        np.testing.assert_array_equal(found, expected)


def test_a_table_is_asked_for_in_blocks_of_one_utterance():
    decodable, asked = sources(2, [2 * BLOCK + 5, 40])["both"][0], []
    table = decodable.table
    decodable.table = lambda *rows: asked.append(rows) or table(*rows)
    viterbi(tiny_graph([[0], [1]]).arcs, decodable, WIDE)
    edges = [0, BLOCK, 2 * BLOCK, 2 * BLOCK + 5, 2 * BLOCK + 45]
    assert asked == list(pairwise(edges))


@pytest.mark.parametrize(
    ("table", "cause"), [(np.zeros((37, 5)), "shape"), (np.full((37, 6), np.nan), "NaN")]
)
def test_a_wrong_table_is_refused(table, cause):
    decodable = sources(3)["both"][0]
    decodable.table = lambda *_: table
    with pytest.raises(ValueError, match=cause):
        viterbi(tiny_graph(STRINGS).arcs, decodable, WIDE)


@pytest.mark.parametrize("search", ["viterbi", "forward-backward", "band", "segments"])
def test_a_signal_is_handled_in_the_middle_of_a_long_utterance(search, monkeypatch):
    """Python handles a signal only between calls of a kernel, and merges those that wait."""
    monkeypatch.setattr(outcomes, "PATHS_A_CALL", 1 << 12)
    random, arcs = np.random.default_rng(4), tiny_graph([[0, 1] * 3]).arcs
    form = random_mixtures(random, 6, 40, most=400).linear_form
    units = np.tile([1, 2], 50)
    segments = unit_string(TOPOLOGY, units, np.tile(np.arange(1, 6), 50), DurationWeights.none(3))

    def longest_wait(n_frames):
        frames = random.normal(size=(n_frames, 40)).astype(np.float32)
        scores, times = Decodable(form, frames, np.array([0, n_frames])), [time.thread_time()]
        before = signal.signal(signal.SIGPROF, lambda *_: times.append(time.thread_time()))
        signal.setitimer(signal.ITIMER_PROF, 0.001, 0.001)
        try:
            if search == "viterbi":
                viterbi(arcs, scores, WIDE)
            elif search == "forward-backward":
                forward_backward(arcs, scores, beam=600.0)
            elif search == "band":
                scores.band(np.tile(np.arange(6), (n_frames, 1)))
            else:
                best_segments(segments, frames)
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
            signal.signal(signal.SIGPROF, before)
        waits = np.diff([*times, time.thread_time()])
        return waits.max() / waits.sum()

    longest_wait(100)  # Compiles.
    assert longest_wait(30 * BLOCK) < 0.5

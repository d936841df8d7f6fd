"""The E-step against every path written out, and against plain float64 on real speech."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dhmm.arrays import offsets_of, owners_of
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.formats.lexicon import Entry
from dhmm.graphs.graph import compile_graph
from dhmm.graphs.lexicon import Lexicon
from dhmm.graphs.network import word_strings
from dhmm.graphs.topology import Topology, left_to_right
from dhmm.graphs.tying import Tying
from dhmm.kernels.mixtures.accumulation import accumulate
from dhmm.kernels.mixtures.scoring import score_all
from dhmm.kernels.search.decodable import Decodable
from dhmm.kernels.search.forward_backward import Handicap, forward_backward
from dhmm.store.partition import MemoryPartition
from dhmm.training.expectation import features_of, transcript_graph

UNITS = {"sil": left_to_right(1), "a": left_to_right(2), "b": left_to_right(3, skip=0.3)}
TOPOLOGY = Topology.from_matrices(UNITS)
ENTRIES = [Entry("x", ("a",), 0.7), Entry("x", ("b",), 0.3), Entry("y", ("b", "a"))]
LEXICON = Lexicon.of(ENTRIES, tuple(UNITS))


def random_mixtures(random, n_emissions, width, most=3):
    offsets = offsets_of(random.integers(1, most + 1, n_emissions))
    weights = random.uniform(0.1, 1, offsets[-1])
    weights /= np.add.reduceat(weights, offsets[:-1])[owners_of(offsets)]
    shape = (offsets[-1], width)
    means, variances = random.normal(size=shape), random.uniform(0.5, 2, shape)
    return DiagonalMixtures(offsets, weights, means, variances, np.zeros(width), np.ones(width))


def plain_scores(mixtures, frames):
    """[frame, emission], and each component's share [frame, component]."""
    distances = np.array([((x - mixtures.means) ** 2 / mixtures.variances).sum(1) for x in frames])
    volumes = np.log(2 * np.pi * mixtures.variances).sum(axis=1)
    each = np.log(mixtures.weights) - 0.5 * (distances + volumes)
    scores = np.logaddexp.reduceat(each, mixtures.offsets[:-1], axis=1)
    return scores, np.exp(each - scores[:, owners_of(mixtures.offsets)])


def plain_statistics(mixtures, frames, posteriors):
    shares = plain_scores(mixtures, frames)[1] * posteriors[:, owners_of(mixtures.offsets)]
    z = (frames - mixtures.centre) / mixtures.spread
    return shares.T @ np.hstack([z, z**2, np.ones((len(z), 1))])


def tiny_graph(strings):
    return compile_graph(word_strings(strings, LEXICON), LEXICON, TOPOLOGY, Tying.untied(TOPOLOGY))


def dense(found, arcs, n_frames, n_emissions):
    posteriors = np.zeros((n_frames, n_emissions))
    np.add.at(posteriors, (found.frame, arcs.emission[found.state]), found.weight)
    return posteriors


def spellings(words):
    """Every string of units that says the words, with its probability, from the lexicon alone."""
    paths = [((), 1.0)]
    for place in range(len(words) + 1):
        pause = LEXICON.edge_pause if place in (0, len(words)) else LEXICON.pause
        ways = [(("sil",), pause), ((), 1 - pause)]
        if place < len(words):
            said = [each for each in ENTRIES if each.word == LEXICON.words[words[place]]]
            ways = [(u + e.phones, p * e.probability) for u, p in ways for e in said]
        paths = [(a + b, p * q) for a, p in paths for b, q in ways]
    return paths


def state_paths(units, n_frames, state=1):
    """Every way to spend so many frames in the units: its emissions and its probability."""
    if not units or not n_frames:
        yield from [((), 1.0)] * (not units and not n_frames)
        return
    matrix = UNITS[units[0]]
    emission = TOPOLOGY.first_state[list(UNITS).index(units[0])] + state - 1
    for target in np.flatnonzero(matrix[state]):
        rest = (
            (units[1:], n_frames - 1)
            if target == len(matrix) - 1
            else (units, n_frames - 1, target)
        )
        for emissions, probability in state_paths(*rest):
            yield (emission, *emissions), matrix[state, target] * probability


@given(
    st.integers(0, 10**6), st.lists(st.integers(0, 1), min_size=1, max_size=2), st.integers(1, 9)
)
def test_equals_enumeration(seed, words, n_frames):
    random = np.random.default_rng(seed)
    mixtures, frames = random_mixtures(random, 6, 2), random.normal(size=(n_frames, 2))
    scores, times = plain_scores(mixtures, frames)[0], np.arange(n_frames)
    total, posteriors = 0.0, np.zeros((n_frames, 6))
    for units, prior in spellings(words):
        for emissions, probability in state_paths(units, n_frames):
            weight = prior * probability * np.exp(scores[times, emissions].sum())
            posteriors[times, emissions] += weight
            total += weight
    arcs, form = tiny_graph([words]).arcs, mixtures.linear_form
    found = forward_backward(
        arcs, Decodable(form, frames, np.array([0, n_frames])), beam=np.inf, floor=0
    )
    if total == 0:
        assert found.log_likelihood[0] == -np.inf
        assert not len(found.frame)
        return
    assert found.log_likelihood[0] == pytest.approx(np.log(total), abs=1e-4)
    np.testing.assert_allclose(dense(found, arcs, n_frames, 6), posteriors / total, atol=2e-5)
    sums = accumulate(form, frames, found.frame, arcs.emission[found.state], found.weight, floor=0)
    np.testing.assert_allclose(
        sums, plain_statistics(mixtures, frames, posteriors / total), atol=2e-4
    )


@given(st.integers(0, 10**6), st.integers(1, 45), st.integers(1, 40))
def test_scores_equal_plain_densities(seed, width, n_frames):
    random = np.random.default_rng(seed)
    mixtures, frames = random_mixtures(random, 5, width, 11), random.normal(size=(n_frames, width))
    expected = plain_scores(mixtures, frames)[0]
    np.testing.assert_allclose(score_all(mixtures.linear_form, frames), expected, atol=1e-4)


@given(st.integers(0, 10**6), st.integers(1, 45), st.integers(1, 70), st.sampled_from([0.2, 0.9]))
def test_sums_equal_plain_ones_from_few_posteriors_or_many(seed, width, n_frames, share):
    random = np.random.default_rng(seed)
    mixtures, frames = random_mixtures(random, 5, width, 9), random.normal(size=(n_frames, width))
    posteriors = random.random((n_frames, 5)) * (random.random((n_frames, 5)) < share)
    where = np.nonzero(posteriors)
    sums = accumulate(mixtures.linear_form, frames, *where, posteriors[where], floor=0)
    np.testing.assert_allclose(sums, plain_statistics(mixtures, frames, posteriors), atol=2e-3)


@given(st.integers(0, 10**6), st.sampled_from([0.1, 1.0]), st.sampled_from([1.0, 30.0]))
def test_scores_are_scaled_after_their_handicap(seed, scale, spread):
    random, arcs = np.random.default_rng(seed), tiny_graph([[0, 1, 0]]).arcs
    mixtures, frames = random_mixtures(random, 6, 2), random.normal(size=(37, 2))
    frames[20] *= spread
    handicap = Handicap(*(random.integers(3, size=n, dtype=np.int32) for n in (6, 37)), 1.5)
    own = handicap.of_frame[:, None] == handicap.of_emission
    expected = plain_forward_backward(
        arcs, 0, scale * (plain_scores(mixtures, frames)[0] - 1.5 * own)
    )
    options = {"beam": np.inf, "acoustic_scale": scale, "handicap": handicap}
    found = forward_backward(
        arcs, Decodable(mixtures.linear_form, frames, np.array([0, 37])), **options
    )
    np.testing.assert_allclose(dense(found, arcs, 37, 6), expected[1], atol=2e-3)
    assert found.log_likelihood[0] == pytest.approx(expected[0], abs=2e-3)


def plain_forward_backward(arcs, utterance, scores):
    """In logarithms, over every state and arc. Gives the posteriors of emissions and of arcs."""
    source, target = owners_of(arcs.first_arc.astype(int)), arcs.target.astype(int)
    n_frames, n_states, emitting = len(scores), len(arcs.emission), arcs.emission[target] >= 0
    alpha, beta = np.full((2, n_frames + 1, n_states), -np.inf)
    alpha[0, arcs.start[utterance]] = beta[-1, arcs.end[utterance]] = 0.0
    weight = arcs.weight.astype(float)
    null, real = np.flatnonzero(~emitting), np.flatnonzero(emitting)
    steps = weight[real] + scores[:, arcs.emission[target[real]]]
    for t in range(n_frames):
        np.logaddexp.at(alpha[t + 1], target[real], alpha[t, source[real]] + steps[t])
        np.logaddexp.at(alpha[t + 1], target[null], alpha[t + 1, source[null]] + weight[null])
    for t in range(n_frames, -1, -1):
        if t < n_frames:
            np.logaddexp.at(beta[t], source[real], beta[t + 1, target[real]] + steps[t])
        np.logaddexp.at(beta[t], source[null], beta[t, target[null]] + weight[null])
    total, counts = alpha[-1, arcs.end[utterance]], np.zeros(len(target))
    taken = np.exp(alpha[:-1, source[real]] + steps + beta[1:, target[real]] - total)
    counts[real] = taken.sum(axis=0)
    counts[null] = np.exp(
        alpha[:, source[null]] + weight[null] + beta[:, target[null]] - total
    ).sum(0)
    posteriors = np.zeros(scores.shape)
    np.add.at(posteriors.T, arcs.emission[target[real]], taken.T)
    return total, posteriors, counts


@pytest.mark.parametrize("beam", [np.inf, 100.0])
def test_equals_float64_on_real_utterances(an4, beam):
    model = an4.model("mono")
    for row in range(0, 60, 12):
        partition = MemoryPartition.of(an4.store.partitions[0].read().take([row]))
        batch, form = features_of(partition, model), model.emissions.linear_form
        arcs, frames = transcript_graph(partition, model).arcs, batch.frames.astype(float)
        scores = plain_scores(model.emissions, frames)[0]
        total, posteriors, counts = plain_forward_backward(arcs, 0, scores)
        found = forward_backward(
            arcs, Decodable(form, batch.frames, batch.offsets), beam=beam, floor=1e-7
        )
        assert found.log_likelihood[0] == pytest.approx(total, rel=1e-6)
        np.testing.assert_allclose(dense(found, arcs, *scores.shape), posteriors, atol=1e-4)
        np.testing.assert_allclose(found.arc_counts, counts, atol=1e-3)
        emission = arcs.emission[found.state]
        sums = accumulate(form, batch.frames, found.frame, emission, found.weight, floor=1e-7)
        expected = plain_statistics(model.emissions, frames, posteriors)
        np.testing.assert_allclose(sums, expected, rtol=1e-4, atol=1e-3)


def test_a_beam_that_loses_the_path_is_widened():
    """The frames sound like the last state throughout, so early states trail far behind."""
    mixtures = random_mixtures(np.random.default_rng(0), 6, 2, most=1)
    mixtures = replace(mixtures, means=np.zeros((6, 2)) + np.arange(6)[:, None] * 1.5)
    frames, offsets = np.zeros((14, 2)), np.array([0, 14])
    arcs = tiny_graph([[1, 1, 0]]).arcs
    found = forward_backward(arcs, Decodable(mixtures.linear_form, frames, offsets), beam=2.0)
    total = plain_forward_backward(arcs, 0, plain_scores(mixtures, frames)[0])[0]
    assert found.beam[0] > 2.0
    assert found.log_likelihood[0] == pytest.approx(total, rel=0.03)


def test_utterances_of_a_batch_do_not_meet():
    random, strings, lengths = np.random.default_rng(1), [[0, 1], [1, 1, 1], [0]], [37, 5, 18]
    mixtures, offsets = random_mixtures(random, 6, 3), offsets_of(lengths)
    frames, arcs = random.normal(size=(offsets[-1], 3)), tiny_graph(strings).arcs
    found = forward_backward(arcs, Decodable(mixtures.linear_form, frames, offsets), beam=np.inf)
    parts = np.split(plain_scores(mixtures, frames)[0], offsets[1:-1])
    assert found.log_likelihood[1] == -np.inf
    for row in (0, 2):
        expected = plain_forward_backward(arcs, row, parts[row])[0]
        assert found.log_likelihood[row] == pytest.approx(expected, abs=1e-3)
    assert found.weight.sum() == pytest.approx(37 + 18, abs=0.05)

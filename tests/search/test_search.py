"""With the beam off, the search finds what trying every string, pronunciation and pause finds."""

import math
from dataclasses import replace
from functools import cache
from itertools import product

import arpa
import numpy as np
import pytest

from dhmm.arrays import owners_of
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.errors import InputError
from dhmm.formats.arpa import write_arpa
from dhmm.formats.lexicon import Entry
from dhmm.formats.slf import Arc, Slf
from dhmm.frontend.settings import FrontEnd
from dhmm.graphs.lexicon import Lexicon
from dhmm.graphs.outline import outline_of
from dhmm.graphs.topology import Topology, left_to_right
from dhmm.graphs.tying import LEAF, LEFT, POSITION, POSITIONS, RIGHT, SINGLE, Tying
from dhmm.kernels.search.acoustic_look_ahead import scores_ahead_at
from dhmm.kernels.search.viterbi import SearchSettings, viterbi
from dhmm.models.model import Model
from dhmm.ngrams.arpa_reading import read_arpa
from dhmm.ngrams.estimation import estimate_ngrams
from dhmm.recognition.lattices import Weights
from dhmm.recognition.recognise import best_strings
from dhmm.recognition.traces import lattice_of
from dhmm.search.beam import search, search_graph
from dhmm.search.best_paths import read_traces
from dhmm.search.scores import scores_of
from dhmm.search.task import grammar_task, lm_task, slf_task
from dhmm.store.batch import Batch
from dhmm.store.cache import Cache

UNITS = {"sil": 2, "a": 2, "b": 1, "c": 3, "d": 2, "e": 2}
ENTRIES = [
    Entry("ab", ("a", "b")),
    Entry("abe", ("a", "b", "e")),
    Entry("abbey", ("a", "b"), 0.7),
    Entry("see", ("c",), 0.6),
    Entry("see", ("c", "b"), 0.4),
    Entry("bed", ("b", "e", "d")),
    Entry("deb", ("d", "b")),
    Entry("ebb", ("e", "b")),
]
WORDS = list(dict.fromkeys(entry.word for entry in ENTRIES))
FRAMES = 11


def random_trees(topology, random):
    """Three questions deep for each state, silence's included."""
    nodes, n_leaves = [], 0

    def grow(depth):
        nonlocal n_leaves
        at = len(nodes)
        nodes.append((LEAF, n_leaves, LEAF, LEAF))
        if depth:
            key = random.choice([LEFT, RIGHT, RIGHT, POSITION])
            nodes[at] = (key, random.integers(12), grow(depth - 1), grow(depth - 1))
        n_leaves += not depth
        return at

    roots = np.array([grow(3) for _ in range(topology.n_states)])
    return Tying(roots, *np.array(nodes).T, random.random((12, len(UNITS))) < 0.5)


def toy(seed, contexts):
    random = np.random.default_rng(seed)
    topology = Topology.from_matrices(
        {unit: left_to_right(n, self_loop=random.uniform(0.2, 0.7)) for unit, n in UNITS.items()}
    )
    tying = random_trees(topology, random) if contexts else Tying.untied(topology)
    flat = DiagonalMixtures.flat(tying.n_emissions, np.zeros(3), np.ones(3))
    emissions = replace(flat, means=1.5 * random.normal(size=flat.means.shape))
    lexicon = replace(Lexicon.of(ENTRIES, tuple(UNITS)), pause=0.3)
    frames = [1.5 * random.normal(size=(n, 3)) for n in (FRAMES, FRAMES - 2)]
    return Model(FrontEnd(), lexicon, topology, tying, emissions), Batch.of(frames)


def best_path(model, symbols, scores):
    """Plain Viterbi along one string of units."""
    topology, units = model.topology, [0, *(symbol // POSITIONS for symbol in symbols), 0]
    rows = np.array(
        [
            (state, units[i], units[i + 2], symbol % POSITIONS, units[i + 1])
            for i, symbol in enumerate(symbols)
            for state in range(*topology.first_state[units[i + 1] : units[i + 1] + 2])
        ]
    )
    stay = topology.probability[topology.target == topology.source][rows[:, 0]]
    scores, leave, stay = scores[:, model.tying.emissions_of(rows)], np.log(1 - stay), np.log(stay)
    best = np.append(scores[0, 0], np.full(len(rows) - 1, -np.inf))
    for frame in scores[1:]:
        best = frame + np.maximum(best + stay, np.append(-np.inf, (best + leave)[:-1]))
    return best[-1] + leave[-1]


def acoustic_scores(model, frames, pause):
    """The score of every string of words that fits in the frames, at its best."""
    lexicon, scores, found = model.lexicon, model.emissions.score(frames), {}
    sizes = np.repeat(list(UNITS.values()), POSITIONS)

    def extend(words, symbols, weight):
        for pausing, odds in (([], 1 - pause), ([SINGLE], pause)):
            spoken, total = symbols + pausing, weight + math.log(odds)
            if sizes[spoken].sum() > len(frames):
                continue
            if spoken:
                score = total + best_path(model, spoken, scores)
                found[words] = max(found.get(words, -np.inf), score)
            for row, entry in enumerate(list(lexicon.entries())[:-1]):
                more = lexicon.symbols[slice(*lexicon.first_symbol[row : row + 2])].tolist()
                extend((*words, entry.word), spoken + more, total + math.log(entry.probability))

    extend((), [], 0.0)
    return found


@cache
def case(seed, contexts, pause=0.3):
    model, batch = toy(seed, contexts)
    return model, batch, [acoustic_scores(model, batch.frames_of(i), pause) for i in range(2)]


def assert_exhaustive(model, batch, acoustics, task, log_probability):
    task = replace(task, lm_weight=1.7, word_penalty=-0.8, beam=np.inf, n_best=25)
    lattices = search(model, batch, task, lattices=True)
    for lattice, alone, acoustic in zip(
        lattices, best_strings(model, batch, task), acoustics, strict=True
    ):
        scores = {w: s + 1.7 * log_probability(w) + 0.8 * len(w) for w, s in acoustic.items()}
        ranked = sorted((s for s in scores.values() if s > -np.inf), reverse=True)[:25]
        found = lattice.best(25)
        strings = [tuple(task.lexicon.words[w] for w in each.words) for each in found]
        assert len(set(strings)) == len(ranked) > 2
        np.testing.assert_allclose([each.score for each in found], ranked, atol=2e-3)
        np.testing.assert_allclose([scores[words] for words in strings], ranked, atol=2e-3)
        best = scores[tuple(task.lexicon.words[w] for w in alone)]
        assert best == pytest.approx(ranked[0], abs=2e-3)


CASES = pytest.mark.parametrize(("seed", "contexts"), [(0, False), (1, True), (2, True), (3, True)])


@CASES
def test_a_loop_of_words(seed, contexts):
    model, batch, acoustics = case(seed, contexts)
    task = grammar_task(model, "loop")
    assert_exhaustive(model, batch, acoustics, task, lambda w: -len(w) * math.log(len(WORDS) + 1))


@pytest.mark.parametrize("contexts", [False, True])
def test_one_word(contexts):
    model, batch, acoustics = case(1, contexts, 0.8)
    task = grammar_task(model, "isolated")
    assert_exhaustive(model, batch, acoustics, task, lambda w: 0 if len(w) == 1 else -np.inf)


@CASES
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_ngrams(seed, contexts, order, tmp_path):
    model, batch, acoustics = case(seed, contexts)
    random = np.random.default_rng(order)
    text = [list(map(str, random.choice(WORDS, random.integers(1, 5)))) for _ in range(40)]
    write_arpa(tmp_path / "lm", estimate_ngrams(iter(text), order=order))
    (peer,) = arpa.loadf(tmp_path / "lm")

    def log_probability(words):
        said = ("<s>", *words, "</s>")
        ngrams = (said[max(i - order, 0) : i] for i in range(2, len(said) + 1))
        return math.log(10) * sum(map(peer.log_p_raw, ngrams))

    task = lm_task(model, read_arpa(tmp_path / "lm"))
    assert_exhaustive(model, batch, acoustics, task, log_probability)


@CASES
def test_a_network_with_loops_and_empty_links(seed, contexts):
    model, batch, acoustics = case(seed, contexts)
    random, n_nodes = np.random.default_rng(seed), 5
    arcs = [
        Arc(source, target, word, -random.exponential())
        for source, target, word in product(range(n_nodes), range(n_nodes), [None, *WORDS])
        if random.random() < 0.22
    ]

    def log_probability(words):
        best = np.append(0.0, np.full(n_nodes - 1, -np.inf))
        for word in (*words, "the end"):
            for _, arc in product(range(n_nodes), [arc for arc in arcs if arc.word is None]):
                best[arc.target] = max(best[arc.target], best[arc.source] + arc.language)
            before, best = best, np.full(n_nodes, -np.inf)
            for arc in [arc for arc in arcs if arc.word == word]:
                best[arc.target] = max(best[arc.target], before[arc.source] + arc.language)
        return before[-1]

    task = slf_task(model, Slf(n_nodes, 0, n_nodes - 1, tuple(arcs)))
    assert_exhaustive(model, batch, acoustics, task, log_probability)


def ngram_case(seed, order=3):
    model, batch, acoustics = case(seed, True)
    random = np.random.default_rng(order)
    text = [list(map(str, random.choice(WORDS, random.integers(1, 5)))) for _ in range(40)]
    task = lm_task(model, estimate_ngrams(text, order=order))
    task = replace(task, lm_weight=1.7, word_penalty=-0.8, beam=np.inf, n_best=2)
    return replace(model, lexicon=task.lexicon), batch, acoustics, task


def strings_in(lattice, weights):
    """Each string's best score, by going through the links with every string so far."""
    found = [{(): 0.0}, *({} for _ in lattice.frame[1:])]
    for source, target, word, score in zip(
        lattice.source, lattice.target, lattice.word, lattice.scores(weights), strict=True
    ):
        for before, so_far in found[source].items():
            words = (*before, word) if word >= 0 else before
            found[target][words] = max(found[target].get(words, -np.inf), so_far + score)
    return found[-1]


@pytest.mark.parametrize(("seed", "crowded"), [(1, False), (2, True), (3, True)])
def test_a_lattice_has_every_string_with_its_acoustic_score(seed, crowded):
    model, batch, acoustics, task = ngram_case(seed)
    task = replace(task, crowded=crowded)
    graph = search_graph(model, task).graph
    for trace, acoustic in zip(search(model, batch, task, lattices=True), acoustics, strict=True):
        found = strings_in(lattice_of(trace, graph, task, 1e4), Weights(0.0, 0.0))
        spelled = {tuple(task.lexicon.words[w] for w in words): s for words, s in found.items()}
        possible = {words: score for words, score in acoustic.items() if score > -np.inf}
        assert spelled == pytest.approx(possible, abs=5e-3)


@pytest.mark.parametrize("crowded", [False, True])
def test_a_lattice_has_the_times_and_scores_of_an_alignment(crowded):
    model, _, _, task = ngram_case(2)
    task = replace(task, crowded=crowded, n_best=1)
    batch = Batch.of([1.5 * np.random.default_rng(0).normal(size=(1100, 3))])  # Several blocks.
    (trace,) = search(model, batch, task, lattices=True)
    lattice, weights = (
        lattice_of(trace, search_graph(model, task).graph, task, 5.0),
        Weights(1.7, -0.8),
    )
    path = lattice.best_path(weights)
    assert lattice.words_on(path) == trace.best(1)[0].words
    assert lattice.scores(weights)[path].sum() == pytest.approx(trace.score)
    plain = search(model, batch, replace(task, crowded=False), lattices=False)[0]
    assert trace.score == pytest.approx(plain.score, abs=0.01)

    graph = search_graph(model, task)
    settings = SearchSettings(np.inf, np.inf, lm_weight=1.7, trace_states=True)
    arcs, scores = graph.graph.arcs_for(1), scores_of(model, batch)
    traces = viterbi(arcs, scores, settings, task.language.ngrams, graph.ahead)
    alignment = read_traces(model, batch.offsets, graph.graph, traces)
    np.testing.assert_array_equal(lattice.frame[lattice.source[path[:-1]]], alignment.words.start)
    emitted = scores.dense()[np.arange(1100), alignment.emission]
    moves = lattice.acoustic[path[:-1]] - np.add.reduceat(emitted, alignment.words.start)
    frames = alignment.words.stop - alignment.words.start
    assert (moves < 0.01).all() and (moves > frames * math.log(0.2)).all()  # Transitions alone.


def test_an_outline_has_the_arcs_of_its_graph_and_no_others(monkeypatch):
    monkeypatch.setattr("dhmm.graphs.outline._STATES_AT_ONCE", 7)
    model, _, _, task = ngram_case(1)
    graph = search_graph(model, task).graph
    outline = outline_of(graph, model.topology, model.tying.n_emissions, 3.0)
    ends = outline.node[owners_of(graph.arcs.first_arc)], outline.node[graph.arcs.target]
    assert sorted({*zip(*ends, strict=True)}) == [
        *zip(owners_of(outline.first_arc), outline.target, strict=True)
    ]
    emitting = graph.arcs.emission >= 0
    assert (outline.node[emitting] == graph.arcs.emission[emitting]).all()
    assert (outline.node[~emitting] >= outline.n_emissions).all()


def test_acoustic_look_ahead_is_a_backward_pass_over_the_outline():
    model, _, _, task = ngram_case(1)
    outline = search_graph(model, replace(task, crowded=True)).outline
    scores = scores_of(model, Batch.of([1.5 * np.random.default_rng(0).normal(size=(16, 3))]))
    n_emissions, n_nodes = outline.n_emissions, len(outline.first_arc) - 1
    weights = np.full((n_nodes, n_nodes), -1e9)
    weights[owners_of(outline.first_arc), outline.target] = outline.weight
    table, prospect = (
        np.vstack([scores.dense(), np.zeros((16, n_emissions))]),
        scores_ahead_at(scores, outline, 0).prospect,
    )
    for t in range(16):
        ahead = np.zeros(n_emissions)
        for row in table[t : t + 17][::-1]:
            value = row + ahead - (row + ahead).max()
            value = np.append(value, (weights[n_emissions:, :n_emissions] + value).max(axis=1))
            ahead = (weights[:n_emissions] + value).max(axis=1)
        np.testing.assert_allclose(
            prospect[t, :n_nodes][value > -1e8], value[value > -1e8], atol=1e-3
        )


def test_a_lattice_too_large_is_narrowed_for_that_utterance_alone(monkeypatch):
    model, _ = toy(2, contexts=True)
    batch = Batch.of([1.5 * np.random.default_rng(0).normal(size=(n, 3)) for n in (50, 6000, 50)])
    task = replace(grammar_task(model, "loop"), beam=np.inf, lm_weight=1.0, n_best=2)
    monkeypatch.setattr("dhmm.kernels.search.viterbi._MOST_RECORDS", 1)
    first, long, last = search(model, batch, task, lattices=True)
    assert long.records.margin[long.records.arc < 0].max() <= 100
    assert len(long.word) < 1 << 19
    assert len(first.word) == len(last.word)
    assert long.best(2)[0].words == best_strings(model, batch, task)[1]


def test_long_utterances_outgrow_the_lattice_and_lose_nothing():
    model, _ = toy(2, contexts=True)
    batch = Batch.of([1.5 * np.random.default_rng(0).normal(size=(n, 3)) for n in (6000, 1, 50)])
    task = replace(grammar_task(model, "loop"), beam=np.inf, lm_weight=1.0)
    long, short, last = search(model, batch, task, lattices=True)
    paths = search(model, batch, task, lattices=False)
    assert short is None
    assert long.best(1)[0].words == tuple(paths[0].word[paths[0].word >= 0])
    assert (long.score, last.score) == (paths[0].score, paths[2].score)


def test_a_search_that_outgrows_its_room_finds_the_same(monkeypatch):
    model, batch = toy(3, contexts=True)
    task = replace(grammar_task(model, "loop"), beam=np.inf, n_best=9)
    roomy = [each.best(9) for each in search(model, batch, task, lattices=True)]
    monkeypatch.setattr("dhmm.kernels.search.viterbi._FIRST_CANDIDATES", 2)
    assert [each.best(9) for each in search(model, batch, task, lattices=True)] == roomy
    monkeypatch.setattr("dhmm.kernels.search.viterbi._MOST_CANDIDATES", 8)
    with pytest.raises(InputError, match="over 8 paths"):
        search(model, batch, task, lattices=True)


def test_a_search_does_not_depend_on_the_weights_of_the_search_before(monkeypatch):
    model, batch = toy(2, contexts=True)
    sentences = [list(np.random.default_rng(n).choice(WORDS, 4)) for n in range(30)]
    task = lm_task(model, estimate_ngrams(sentences))
    model = replace(model, lexicon=task.lexicon)
    tasks = [replace(task, lm_weight=weight, word_penalty=0.0) for weight in (14.0, 0.0, 1e-7, 2.0)]
    sizes = {len(search_graph(model, each)[0].state) for each in tasks}
    assert len(sizes) > 1  # Other weights merge other states.

    def scores():
        return [[one.score for one in search(model, batch, each, lattices=True)] for each in tasks]

    in_turn = scores()
    monkeypatch.setattr("dhmm.store.cache._cache", Cache(0))
    assert in_turn == scores()

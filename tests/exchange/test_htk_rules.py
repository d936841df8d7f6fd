"""Exported files under the rules of HTK 3.4.1's HNet.c, HLabel.c and HShell.c, restated here."""

import fnmatch
import posixpath
import re
import shutil
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import structs

import dhmm
from dhmm.corpus.reading import read_corpus
from dhmm.exchange.htk.exporting import htk_files
from dhmm.exchange.htk.reading import system_of
from dhmm.formats.htk_models import Gaussian, Hmm, State
from dhmm.formats.lexicon import Entry
from dhmm.formats.slf import Arc, Slf, slf_text
from dhmm.frontend.external import External
from dhmm.frontend.settings import FrontEnd
from dhmm.graphs.topology import left_to_right
from dhmm.models.grammar import Grammar
from dhmm.models.model import Model

NULL = "!NULL"


def triphone_model(names, **options):
    """In its dictionary, ``b`` never begins a word and ``a`` is never inside one."""
    states = [State(np.ones(1), (Gaussian(np.full(1, n), np.ones(1)),)) for n in range(len(names))]
    logical = {n: Hmm((state,), left_to_right(1)) for n, state in zip(names, states, strict=True)}
    entries = [Entry("ABA", ("a", "b", "a")), Entry("A", ("a",)), Entry("AQ", ("a", "q"))]
    front_end = FrontEnd(analysis=External(values=1), normalise="none", deltas=0)
    return Model(front_end, *system_of(logical, entries, **options))


MODELS = {
    "by position": lambda: triphone_model(["sil", "a", "b", "q", "a+b", "b-a", "a-b+a"]),
    "by context": lambda: triphone_model(["sil", "a", "b", "q", "a-b+a"]),
    "silence by context": lambda: triphone_model(["sil", "a", "b", "q", "a-b+a", "a-sil+a"]),
}


def nodes_and_links(text):
    words = re.findall(r"^I=\d+ W=(\S+)", text, re.MULTILINE)
    links = re.findall(r"^J=\d+ S=(\d+) E=(\d+)(?: l=(\S+))?", text, re.MULTILINE)
    return words, [(int(source), int(target), float(score or 0)) for source, target, score in links]


def check_null_nodes(words, links):
    """One start and one end. A chain of empty nodes gives error 8291 or 8232."""
    [start] = set(range(len(words))) - {link[1] for link in links}
    [end] = set(range(len(words))) - {link[0] for link in links}
    assert not [(a, b) for a, b, _ in links if words[a] == words[b] == NULL and b != end]
    return start, end


def expand_as_hvite(files):
    """Every model that cross-word expansion asks for must be listed."""
    listed = {line.split()[0] for line in files["tiedlist"].splitlines()}
    parts = [re.fullmatch(r"(?:(.+)-)?(.+?)(?:\+(.+))?", name).groups() for name in listed]
    contexts = {side for left, _, right in parts for side in (left, right) if side}
    dependent = {centre for left, centre, right in parts if left or right}
    assert dependent <= contexts, "error 8230: a phone with triphones is nobody's context"

    def find(left, centre, right):
        name = f"{left}-" * bool(left) + centre + f"+{right}" * bool(right)
        assert name in listed or centre in listed, f"error 8231: {name}"

    spellings = {}
    for line in files["dict"].splitlines():
        word, _, *phones = line.replace(" []", "").split()
        assert contexts >= set(phones), "error 8230: every word must define some context"
        spellings.setdefault(word, []).append(phones)
    words, links = nodes_and_links(files["wdnet"])
    check_null_nodes(words, links)

    def edges(node, steps, side):
        """The phones beside a node; "" at an end of the network."""
        beside = [other for own, other in steps if own == node]
        found = set() if beside else {""}
        for other in beside:
            is_null = words[other] == NULL
            found |= (
                edges(other, steps, side) if is_null else {p[side] for p in spellings[words[other]]}
            )
        return found

    back, forth = [(b, a) for a, b, _ in links], [(a, b) for a, b, _ in links]
    for node, word in enumerate(words):
        ways = () if word == NULL else spellings[word]
        for left, phones, right in product(edges(node, back, -1), ways, edges(node, forth, 0)):
            for triphone in zip([left, *phones], phones, [*phones[1:], right], strict=False):
                find(*triphone)


@pytest.mark.parametrize("name", MODELS)
def test_hvite_finds_every_triphone_of_the_loop(name):
    files = htk_files(MODELS[name]())
    assert ("a_B" in files["dict"]) == (name == "by position")
    expand_as_hvite(files)


def test_a_word_added_to_the_dictionary_has_its_triphones():
    files = htk_files(MODELS["by position"]())
    files["dict"] += "ABA 0.5 b_B a_I q_I b_E\n"
    expand_as_hvite(files)


def test_a_grammar_takes_the_dictionary_s_words_between_two_silences():
    arcs = (Arc(0, 1, "<s>"), Arc(0, 1, None), Arc(1, 2, "aba"), Arc(2, 3, "A"), Arc(2, 3, None))
    model = MODELS["by position"]().with_parts(Grammar.of(Slf(4, 0, 3, arcs)))
    files = htk_files(model)
    expand_as_hvite(files)
    words = set(nodes_and_links(files["wdnet"])[0])
    assert words == {NULL, "SENT-START", "ABA", "A", "SENT-END"}
    isolated = replace(
        MODELS["by context"](), decoding=structs.replace(model.decoding, grammar="isolated")
    )
    expand_as_hvite(htk_files(isolated))


def best_scores(arcs, start, end, longest=3):
    """Of each sentence of up to ``longest`` words."""
    best, waiting = {}, [(start, (), 0.0)]
    while waiting:
        node, said, score = waiting.pop()
        if len(said) <= longest and score > best.get((node, said), -np.inf):
            best[node, said] = score
            waiting += [
                (b, said + (w,) * bool(w), score + s) for a, b, w, s, *_ in arcs if a == node
            ]
    return {said: score for (node, said), score in best.items() if node == end}


NODES = st.integers(0, 4)


@given(
    st.lists(st.tuples(NODES, NODES, st.sampled_from([None, None, "a", "b"]), st.integers(-3, 0)))
)
def test_any_network_loses_its_chains_of_empty_nodes_and_keeps_its_sentences(rows):
    arcs = (Arc(0, 4, "c", -1.0), *(Arc(*row) for row in rows[:14]))
    words, links = nodes_and_links(slf_text(Slf(5, 0, 4, arcs)))
    start, end = check_null_nodes(words, links)
    written = [(a, b, None if words[b] == NULL else words[b], score) for a, b, score in links]
    assert best_scores(written, start, end) == best_scores(arcs, 0, 4)


def labels_as_htk_finds_them(mlf, name):
    """The labels of the first entry that a name matches."""
    for pattern, body in re.findall(r'^"([^"]*)".*\n((?:.*\n)*?)\.$', mlf, re.MULTILINE):
        if pattern.startswith("*/") and not re.search(r"[*?]", pattern[2:]):
            matches = pattern[2:] == posixpath.basename(name)
        else:
            matches = fnmatch.fnmatchcase(name, pattern.replace("[", "[[]"))
        if matches:
            return body.split()
    raise AssertionError(f"error 6510: {name}")


@pytest.mark.parametrize(
    "ids",
    [
        ["a", "b"],
        ["01", "ann/01", "bob/01", "x/ann/01"],
        ["a?", "ab", "a=b", 'a"b', "a[1]", "it's"],
    ],
)
def test_htk_finds_the_labels_of_every_listed_file(synthetic, tmp_path, ids):
    audio = read_corpus(synthetic.test).utterances[0].audio
    rows = [f"{id}\t{audio}\tword{number}\n" for number, id in enumerate(ids)]
    (tmp_path / "in.tsv").write_text("id\taudio\ttext\n" + "".join(rows))
    out = tmp_path / "k=1 b"
    dhmm.export(tmp_path / "in.tsv", out, workers=1)
    found = []
    for line in re.findall(r'"([^"]*)"', (out / "features.scp").read_text()):
        logical, _, actual = line.partition("=")
        assert "[" not in line
        assert posixpath.isfile(actual)
        name = posixpath.splitext(logical)[0] + ".lab"
        found += labels_as_htk_finds_them((out / "words.mlf").read_text(), name)
    assert sorted(found) == [f"word{number}" for number in range(len(ids))]
    again = {each.words: each.id for each in read_corpus(out).utterances}
    assert len(again) == len(ids)
    assert "?" in ids[0] or [again[f"word{n}",] for n in range(len(ids))] == ids


def test_hresults_pairs_what_was_decoded_with_its_reference(model, synthetic, tmp_path):
    said = {}
    for folder, utterance in zip("ab", read_corpus(synthetic.test).utterances, strict=False):
        (tmp_path / "in" / folder).mkdir(parents=True)
        shutil.copy(utterance.audio, tmp_path / "in" / folder / "01.wav")
        (tmp_path / "in" / folder / "01.txt").write_text(" ".join(utterance.words))
        said[f"./{folder}/01.rec"] = list(utterance.words)
    dhmm.export(tmp_path / "in", tmp_path / "reference", workers=1)
    dhmm.decode(model, tmp_path / "in", tmp_path / "decoded", workers=1)
    dhmm.export(tmp_path / "decoded", tmp_path / "result")
    reference, result = (tmp_path / name / "words.mlf" for name in ("reference", "result"))
    assert re.findall(r'^"(.*)"', result.read_text(), re.MULTILINE) == list(said)
    for name, words in said.items():
        assert labels_as_htk_finds_them(reference.read_text(), name[:-3] + "lab") == words
    assert dhmm.score(reference, result).correct == sum(map(len, said.values()))
    dhmm.import_(result, tmp_path / "back")
    assert (tmp_path / "back/text").read_text() == (tmp_path / "decoded/text").read_text()

"""HTK's and Kaldi's files: specimens, round trips, and damage of every kind."""

import math
import re
import struct
import unicodedata
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from dhmm.errors import DhmmWarning, InputError
from dhmm.exchange.htk.supplement import read_supplement
from dhmm.formats.htk_config import read_config
from dhmm.formats.htk_dictionary import htk_dictionary_text, read_htk_dictionary
from dhmm.formats.htk_labels import Label, mlf_text, read_labels, read_mlf
from dhmm.formats.htk_models import (
    Gaussian,
    Hmm,
    HmmSet,
    State,
    hmm_list_text,
    hmm_set_text,
    read_hmm_list,
    read_hmm_set,
)
from dhmm.formats.htk_parameters import Kind, Parameters, parameter_bytes, read_parameters
from dhmm.formats.kaldi_archives import entry_bytes, index_archive, read_matrix
from dhmm.formats.lexicon import Entry
from dhmm.formats.slf import Arc, Slf, read_slf, slf_text

NAMES = st.text("aé日 \t\"'\\#.[/<~:1-", min_size=1, max_size=6).filter(
    lambda name: unicodedata.is_normalized("NFC", name)
)
MATRICES = arrays(
    np.float32,
    st.tuples(st.integers(0, 5), st.integers(1, 4)),
    elements=st.floats(-1e4, 1e4, width=32),
)
MMF = b"""~o <VecSize> 2 <USER> ~u "origin" <Mean> 2 0 0
~m "pool1" ~u "origin" <Variance> 2 1 2
~m "pool2" <Mean> 2 1 1 <InvCovar> 2 2 0 4
~t "tee" <TransP> 3 0 .7 .3 0 .5 .5 0 0 0
~s "shared" <NumMixes> 3 <Mixture> 1 0.25 ~m "pool1" <Mixture> 3 0.75 ~m "pool2"
~h "a" <BeginHMM> <NumStates> 3 <State> 2 ~s "shared" ~t "tee" <EndHMM>
~h b <BeginHMM> <NumStates> 3 <State> 2 <NumMixes> 2 <TMix> pool 0.5*2 ~t "tee" <EndHMM>
"""
BINARY_MMF = b"".join(
    [
        b'~o\n:\x06\0\x02<USER>~h "a"\n:\x00:\x04\0\x03:\x0f\0\x02',
        b":\x14" + struct.pack(">h2f", 2, 1, -1) + b":\x15" + struct.pack(">h2f", 2, 3, 4),
        b":\x1b" + struct.pack(">h9f", 3, 0, 1, 0, 0, 0.5, 0.5, 0, 0, 0) + b":\x02",
    ]
)
SLF = b"""SUBLAT=digit
N=2 L=2
I=0
I=1
J=0 S=0 E=1 W=one
J=1 S=0 E=1 W=two
.
base=10 NODES=3 LINKS=2
I=0 W=dial
I=1 L=digit
I=2 W=!NULL # the end
J=0 S=0 E=1 l=-1
J=1 START=1 END=2
"""
MLF = (
    b'#!MLF!#\n"*/a.rec"\n0 100000 s -3.5 SIX -9\n100000 300000 ih\n///\nx\n.\n'
    b'"C:\\x\\b.lab"\n7\n.\n'
)
FRAMES = Parameters(np.arange(12, dtype=np.float32).reshape(4, 3), 0.01, Kind.parse("MFCC_E"))
COMPRESSED_ARK = b"u \0BCM " + struct.pack("<ffii4H", 0, 65535, 2, 1, 0, 64, 192, 255) + b"\7\xc8"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("formats") / "file"

    def save(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def read_archive(path):
    return {entry.key: read_matrix(path, entry.offset) for entry in index_archive(path)}


def read_models(path):
    return read_hmm_set([path])


def sentences(network, node=None):
    node = network.start if node is None else node
    found = {((), 0.0)} if node == network.end else set()
    for arc in (arc for arc in network.arcs if arc.source == node):
        for words, score in sentences(network, arc.target):
            found.add(((arc.word,) * bool(arc.word) + words, round(score + arc.language, 4)))
    return found


@pytest.mark.filterwarnings("ignore::dhmm.errors.DhmmWarning")
@pytest.mark.parametrize(
    ("read", "content"),
    [
        (read_models, MMF),
        (read_models, BINARY_MMF),
        (read_slf, SLF),
        (read_htk_dictionary, b"A(2) [A] 0.5 ah sp\n\\'EM m\n<s> [] sil\n"),
        (
            read_supplement,
            (Path(__file__).parents[1] / "samples/htk-export-1/dhmm.json").read_bytes(),
        ),
        (read_mlf, MLF),
        (read_labels, b"0 100 a -1.5 A\n100 200 b\n"),
        (read_config, b"HPARM: TARGETKIND = MFCC_0 # kind\nNUMCHANS = 26\n"),
        (lambda path: read_hmm_list(path, {"a": None}), b"a\nb-a+c a\n"),
        (read_parameters, parameter_bytes(FRAMES)),
        (read_parameters, parameter_bytes(FRAMES, compressed=True)),
        (read_archive, entry_bytes("u", FRAMES.frames)[0] + b"v [\n 1 2\n 3 4 ]\n"),
        (read_archive, COMPRESSED_ARK),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
@settings(max_examples=100)
@given(
    place=st.integers(0, 999), length=st.sampled_from([0, 1, 4, 999]), noise=st.binary(max_size=4)
)
def test_damage_is_read_or_refused_with_the_file(saved, read, content, place, length, noise):
    place %= len(content)
    path = saved(content[:place] + noise + content[place + length :])
    try:
        read(path)
    except InputError as error:
        assert str(path) in str(error)


@given(MATRICES, st.booleans(), st.booleans())
def test_parameters_round_trip(saved, frames, compressed, checksum):
    content = parameter_bytes(
        FRAMES._replace(frames=frames), compressed=compressed, checksum=checksum
    )
    read = read_parameters(saved(content))
    assert read[1:] == FRAMES[1:]
    np.testing.assert_allclose(read.frames, frames, atol=0.2 * compressed)


def test_every_cut_and_every_flipped_bit_of_a_checksummed_file_is_caught(saved):
    content = parameter_bytes(FRAMES, compressed=True, checksum=True)
    for place in range(len(content)):
        with pytest.raises(InputError, match=f"ends at byte {place}"):
            read_parameters(saved(content[:place]))
    for place in range(12, len(content)):
        with pytest.raises(InputError, match="checksum at byte"):
            read_parameters(
                saved(content[:place] + bytes([content[place] ^ 4]) + content[place + 1 :])
            )


def test_little_endian_parameters(saved):
    content = struct.pack("<iihh", 4, 100000, 12, 70) + FRAMES.frames.astype("<f4").tobytes()
    assert read_parameters(saved(content)).frames.tolist() == FRAMES.frames.tolist()


def test_headers_that_claim_too_much_are_refused_at_once(saved):
    with pytest.raises(InputError, match="claims 2000000000 frames"):
        read_parameters(saved(struct.pack(">iihh", 2_000_000_000, 100000, 156, 6)))
    with pytest.raises(InputError, match="byte 17: the matrix of 2000000000 by 40"):
        read_archive(saved(b"u \0BFM " + struct.pack("<bibi", 4, 2_000_000_000, 4, 40)))
    with pytest.raises(InputError, match="line 1: the header claims 900000000 nodes"):
        read_slf(saved("N=900000000 L=0\nI=0\n"))
    with pytest.raises(InputError, match="line 4: 999999998000000001 values should follow"):
        read_models(saved(MMF.replace(b"<TransP> 3", b"<TransP> 999999999")))


@given(st.lists(MATRICES, max_size=3))
def test_archives_round_trip(saved, matrices):
    content = b"".join(entry_bytes(f"é{i}", matrix)[0] for i, matrix in enumerate(matrices))
    read = read_archive(saved(content))
    assert {key: m.tolist() for key, m in read.items()} == {
        f"é{i}": matrix.tolist() for i, matrix in enumerate(matrices)
    }


def test_the_three_compressions_of_kaldi(saved):
    header = struct.pack("<ffii", -1, 2, 1, 2)
    content = COMPRESSED_ARK + b"v \0BCM2 " + header + b"\0\0\xff\xffw \0BCM3 " + header + b"\xff\0"
    read = {key: matrix.tolist() for key, matrix in read_archive(saved(content)).items()}
    assert read == {"u": [[7], [200]], "v": [[-1, 1]], "w": [[1, -1]]}


@pytest.mark.parametrize("name", ["feats_ascii.ark", "feats_compressed.ark"])
def test_kaldi_specimens_agree(data, name):
    binary = read_archive(data / "specimens/kaldi-ark/feats.ark")
    other = read_archive(data / "specimens/kaldi-ark" / name)
    assert len(other) >= 2
    for key, matrix in other.items():
        np.testing.assert_allclose(matrix, binary[key], atol=1e-4)


def test_mlf_levels_alternatives_and_windows_paths(saved):
    first, second = read_mlf(saved(MLF))
    assert first.labels == (Label("s", 0, 0.01, -3.5, ("SIX",)), Label("ih", 0.01, 0.03))
    assert (first.name, second.name, second.labels) == ("a", "b", (Label("7"),))
    with pytest.raises(InputError, match="line 8: the file ends inside the entry"):
        read_mlf(saved(MLF[:-2]))


def test_octal_escapes_and_apostrophes(saved):
    labels = read_labels(saved("caf\\303\\251\n'EM\n\\'TIS\n"))
    assert [label.name for label in labels] == ["café", "'EM", "'TIS"]


@given(st.lists(st.tuples(NAMES, st.booleans()), max_size=4))
def test_mlf_round_trip(saved, rows):
    labels = tuple(Label(name, 0.5, 1.25, -2.0) if timed else Label(name) for name, timed in rows)
    assert read_mlf(saved(mlf_text({"u": labels})))[0].labels == labels


@given(NAMES, st.lists(NAMES, min_size=1, max_size=3), st.sampled_from([0.25, 1.0]))
def test_dictionary_round_trip(saved, word, phones, probability):
    entries = [Entry(word, tuple(phones), probability)]
    assert read_htk_dictionary(saved(htk_dictionary_text(entries).encode())) == entries


def test_output_symbols_and_variants(saved):
    with pytest.warns(DhmmWarning, match=r"as ZERO does for \[0\]"):
        entries = read_htk_dictionary(saved(b"A(2) [A] 0.5 ah sp\nZERO [0] z\n!NULL []\n"))
    assert entries == [("A", ("ah", "sp"), 0.5), ("ZERO", ("z",), 1.0)]


def test_sub_networks_words_on_nodes_and_the_base(saved):
    score = round(-math.log(10), 4)
    assert sentences(read_slf(saved(SLF))) == {(("dial", "one"), score), (("dial", "two"), score)}
    with pytest.raises(InputError, match="line 10: the sub-network 'letter' is not defined"):
        read_slf(saved(SLF.replace(b"L=digit", b"L=letter")))


@given(st.lists(st.tuples(st.integers(0, 2), st.none() | NAMES, st.integers(-5, 0)), max_size=5))
def test_slf_round_trip(saved, rows):
    arcs = [Arc(node, node + 1, None) for node in range(3)]
    arcs += [Arc(source, 3, word, float(score)) for source, word, score in rows]
    network = Slf(4, 0, 3, tuple(arcs))
    again = read_slf(saved(slf_text(network)))
    assert dict(sorted(sentences(again))) == dict(sorted(sentences(network)))  # The best of each.


def test_the_lattice_specimen(data):
    lattice = read_slf(data / "specimens/htk-lattice/lattice.slf")
    assert (lattice.n_nodes, len(lattice.arcs)) == (24, 39)
    assert lattice.arcs[29] == Arc(14, 20, "didn't", -195.48, -4452.87)


def test_shared_macros_tied_mixtures_and_tees(saved):
    a, b = read_models(saved(MMF)).hmms.values()
    assert a.transitions is b.transitions
    assert a.tee == 0.3
    assert [hmm.states[0].weights.tolist() for hmm in (a, b)] == [[0.25, 0.75], [0.5, 0.5]]
    assert b.states[0].gaussians[1].covariance.tolist() == [[0.5, 0], [0, 0.25]]


def test_binary_models(saved):
    [gaussian] = read_models(saved(BINARY_MMF)).hmms["a"].states[0].gaussians
    assert (gaussian.mean.tolist(), gaussian.covariance.tolist()) == ([1, -1], [3, 4])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'2 ~s "shared"', b'2 ~s "other"', 'line 6: the macro ~s "other" is not defined'),
        (b"<USER>", b"<USER> <StreamInfo> 2 1 1", "line 1: the models have 2 streams"),
        (b"<USER>", b"<USER> <InputXform>", "an input transform (<INPUTXFORM>)"),
        (b"2 1 2", b"2 1 0", "line 2: a variance is not positive"),
        (b"2 1 2", b"2 1 nan", "line 2: a value is not finite"),
        (b"0 .5 .5", b"0 .5 .4", "line 4: the transitions out of state 2 sum to 0.9"),
        (b"~h b", b"~h a", 'line 7: ~h "a" is defined twice'),
    ],
)
def test_bad_models_name_their_line(saved, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_models(saved(MMF.replace(old, new)))


def test_a_model_cut_anywhere_is_never_taken_for_whole(saved):
    for place in range(len(MMF) - 1):
        with suppress(InputError):
            assert "b" not in read_models(saved(MMF[:place])).hmms


def test_durations_are_left_out_aloud(saved):
    with pytest.warns(DhmmWarning, match="duration parameters"):
        read_models(saved(MMF.replace(b"<EndHMM>", b"<Duration> 1 5 <EndHMM>")))


@given(NAMES, st.integers(1, 3), st.booleans())
def test_models_and_lists_round_trip(saved, name, size, full):
    random = np.random.default_rng(size)
    covariance = np.array([[2.0, 0.5], [0.5, 1.0]]) if full else np.array([2.0, 1.0])
    gaussians = tuple(Gaussian(random.normal(size=2), covariance) for _ in range(size))
    state = State(random.dirichlet(np.ones(size)), gaussians)
    written = HmmSet({name: Hmm((state, state), np.eye(4, k=1))}, Kind("USER"), 2)
    hmms = read_models(saved(hmm_set_text(written))).hmms
    first, second = hmms[name].states
    assert first is second
    np.testing.assert_allclose(first.weights, state.weights)
    for read, gaussian in zip(first.gaussians, gaussians, strict=True):
        np.testing.assert_allclose(read.mean, gaussian.mean)
        np.testing.assert_allclose(read.covariance, covariance)
    assert read_hmm_list(saved(hmm_list_text({"x": name})), hmms) == {"x": hmms[name]}

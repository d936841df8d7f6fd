"""HTK's logical models and dictionary as a topology, a tying, emissions and a lexicon."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array, offsets_of, owners_of
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.emissions.family import Emissions
from dhmm.emissions.full import FullMixtures
from dhmm.errors import DhmmWarning, InputError
from dhmm.exchange.htk.contexts import Contexts, Forest, Logical, context_table, without_mark
from dhmm.exchange.htk.dictionary import lexicon_of
from dhmm.formats.htk_models import Hmm, State
from dhmm.formats.lexicon import Entry
from dhmm.graphs.lexicon import Kind, Lexicon
from dhmm.graphs.topology import SILENCE, Topology
from dhmm.graphs.tying import INSIDE, POSITIONS, Tying

_SILENCES = ("sil", "silence", "pau", "h#", "_sil", "<sil>")
_SILENT_WORDS = ("sent-start", "<s>", "!enter", "silence", "!sil")
_SHORT_PAUSE = "sp"


class System(NamedTuple):
    """All of a model that HTK's files describe."""

    lexicon: Lexicon
    topology: Topology
    tying: Tying
    emissions: Emissions


class _Listed(NamedTuple):
    position: int | None
    left: str
    right: str
    hmm: Hmm


def system_of(
    logical: Mapping[str, Hmm],
    entries: Sequence[Entry] | None,
    *,
    contexts: Contexts | None = None,
    silence: str | None = None,
    short_pause: bool = True,
    marked: bool = False,
    kind: Kind | None = None,
) -> System:
    """Without ``entries``, each model is a word. ``marked`` phones end in their position's mark.

    ``contexts`` is word-internal by default if there are biphones on both sides. Without
    ``short_pause``, a model named ``sp`` is a phone like any other.
    """
    phones = {phone for entry in entries or () for phone in entry.phones}
    listed = _by_unit(logical, phones, marked)
    if entries is None:
        entries, kind = [Entry(unit, (unit,)) for unit in listed], kind or "words"
    elif marked:
        entries = [e._replace(phones=tuple(without_mark(p)[0] for p in e.phones)) for e in entries]
    _require_models(entries, listed)
    if contexts is None:
        sides = {(bool(each.left), bool(each.right)) for group in listed.values() for each in group}
        contexts = "word-internal" if {(True, False), (False, True)} <= sides else "cross-word"
    listed, pauses = _with_silence_first(listed, _silence(silence, listed, entries), short_pause)
    units = {unit: number for number, unit in enumerate(listed)}
    matrices = _matrices(listed)
    tees = {unit: float(matrix[0, -1]) for unit, matrix in matrices.items() if matrix[0, -1]}
    lexicon = lexicon_of(entries, tuple(units), kind or "phones", pauses=pauses, tees=tees)

    states: dict[State, int] = {}
    forest = Forest(len(units))
    inside = np.zeros((len(units),) * 3 if _has_contexts(listed.values()) else 0, bool)
    for number, group in enumerate(listed.values()):
        hmms = {hmm: index for index, hmm in enumerate(dict.fromkeys(each.hmm for each in group))}
        table = np.zeros((1, 1, 1), int)
        if len(group) > 1:
            rows = ((*each[:3], hmms[each.hmm]) for each in group)
            table, named = context_table(rows, units, contexts)
        if inside.size:
            inside[number] = named[INSIDE] if len(group) > 1 and _has_contexts([group]) else True
        used = np.unique(table)
        for column in zip(*(hmm.states for hmm in hmms), strict=True):
            emission = np.zeros(len(hmms), int)
            emission[used] = [states.setdefault(column[index], len(states)) for index in used]
            forest.add_state(emission[table])
    if inside.size:
        _warn_of_unlisted(lexicon, inside)
    return System(lexicon, Topology.from_matrices(matrices), forest.tying(), _emissions(states))


def _has_contexts(groups: Iterable[list[_Listed]]) -> bool:
    return any(each.left or each.right for group in groups for each in group)


def _by_unit(
    logical: Mapping[str, Hmm], phones: set[str], marked: bool
) -> dict[str, list[_Listed]]:
    listed = defaultdict(list)
    for name, hmm in logical.items():
        left, centre, right = Logical.parse(name, phones)
        position = None
        if marked:
            left, right = without_mark(left)[0], without_mark(right)[0]
            centre, position = without_mark(centre)
        listed[centre].append(_Listed(position, left, right, hmm))
    return dict(listed)


def _require_models(entries: Sequence[Entry], listed: Mapping[str, object]) -> None:
    missing = {p: entry.word for entry in entries for p in entry.phones if p not in listed}
    if missing:
        examples = ", ".join(f"{p!r} (in {word!r})" for p, word in list(missing.items())[:5])
        cause = f"{len(missing)} of the dictionary's phones have no model: {examples}"
        raise InputError(cause, remedy="Give the dictionary and the list of these models.")


def _silence(
    named: str | None, listed: Mapping[str, object], entries: Sequence[Entry]
) -> str | None:
    if named is not None and named not in listed:
        raise InputError(f"no model is named {named!r}", remedy="Name the model of silence.")
    candidates = [unit for name in _SILENCES for unit in listed if unit.lower() == name]
    candidates += [e.phones[0] for e in entries if e.word.lower() in _SILENT_WORDS]
    return named or next(iter(candidates), None)


def _with_silence_first(
    listed: dict[str, list[_Listed]], silence: str | None, short_pause: bool
) -> tuple[dict[str, list[_Listed]], dict[str, float]]:
    """The short pause becomes a second way through silence. Also the chance of each pause."""
    short = [unit for unit in listed if unit.lower() == _SHORT_PAUSE and unit != silence]
    names = [silence] * (silence is not None) + short * short_pause
    hmms = {name: listed[name][0].hmm for name in names if name}
    rest = {unit: group for unit, group in listed.items() if unit not in hmms}
    if not hmms:  # Every model has a silence; this one is never entered.
        return {SILENCE: next(iter(rest.values()))[:1]} | rest, {}
    first = next(iter(hmms))
    group = listed[first] if len(hmms) == 1 else [_Listed(None, "", "", _either(hmms.values()))]
    return {first: group} | rest, {name: 1 - hmm.tee for name, hmm in hmms.items()}


def _either(hmms: Iterable[Hmm]) -> Hmm:
    """The models side by side, each as likely as the others."""
    hmms = list(hmms)
    first = 1 + offsets_of([len(hmm.states) for hmm in hmms])
    matrix = np.zeros((first[-1] + 1, first[-1] + 1))
    for hmm, start, stop in zip(hmms, first, first[1:], strict=False):
        entry = hmm.transitions[0, 1:-1]
        matrix[0, start:stop] = entry / max(entry.sum(), 1e-30) / len(hmms)
        matrix[start:stop, [*range(start, stop), -1]] = hmm.transitions[1:-1, 1:]
    return Hmm(tuple(state for hmm in hmms for state in hmm.states), matrix)


def _matrices(listed: Mapping[str, list[_Listed]]) -> dict[str, Array]:
    matrices, averaged = {}, []
    for unit, group in listed.items():
        every = list({id(each.hmm.transitions): each.hmm.transitions for each in group}.values())
        if len({len(matrix) for matrix in every}) > 1:
            cause = f"the models of {unit!r} have different numbers of states"
            raise InputError(cause, remedy="dhmm gives all contexts of a phone one topology.")
        matrices[unit] = np.mean(every, axis=0)
        if not matrices[unit][0, 1:-1].any() or not matrices[unit][1:-1, -1].any():
            raise InputError(f"no path leads through the states of {unit!r}")
        if np.ptp(every, axis=0).max() > 1e-6:
            averaged.append(unit)
    if averaged:
        message = f"the contexts of a phone share their transitions; averaged: {' '.join(averaged)}"
        warnings.warn(message, DhmmWarning, stacklevel=1)
    return matrices


def _warn_of_unlisted(lexicon: Lexicon, listed: Array) -> None:
    """``listed`` is boolean ``[unit, left, right]``."""
    unit = lexicon.symbols // POSITIONS
    places = np.flatnonzero(lexicon.symbols % POSITIONS == INSIDE)
    places = places[~listed[unit[places], unit[places - 1], unit[places + 1]]]
    if len(places):
        left, centre, right = (lexicon.units[u] for u in unit[places[0] - 1 : places[0] + 2])
        word = owners_of(lexicon.first_pronunciation)[owners_of(lexicon.first_symbol)[places[0]]]
        message = (
            f"{len(places):,} triphones of the dictionary are not listed, such as "
            f"{left}-{centre}+{right} in {lexicon.words[word]!r}; they take a biphone's model, the "
            "monophone's or the commonest. Is the tied list missing?"
        )
        warnings.warn(message, DhmmWarning, stacklevel=1)


def _emissions(states: Iterable[State]) -> Emissions:
    states = list(states)
    gaussians = [gaussian for state in states for gaussian in state.gaussians]
    offsets = offsets_of([len(state.weights) for state in states])
    weights = np.concatenate([state.weights for state in states]).astype(np.float64)
    means = np.array([gaussian.mean for gaussian in gaussians], np.float64)
    matrices = [gaussian.covariance for gaussian in gaussians]
    variances = np.array([c if c.ndim == 1 else c.diagonal() for c in matrices], np.float64)
    centre, spread = means.mean(axis=0), np.sqrt(means.var(axis=0) + variances.mean(axis=0))
    if all(matrix.ndim == 1 for matrix in matrices):
        return DiagonalMixtures(offsets, weights, means, variances, centre, spread)
    covariances = np.array([np.diag(c) if c.ndim == 1 else c for c in matrices], np.float64)
    return FullMixtures(offsets, weights, means, covariances, centre, spread)

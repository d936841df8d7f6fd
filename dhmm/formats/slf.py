"""HTK's standard lattice format (SLF): word networks and lattices."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from dhmm.errors import InputError
from dhmm.formats.htk_text import NAME, number, quote, unquote
from dhmm.formats.text import read_lines
from dhmm.locations import Location

_FIELD = re.compile(rf"\s*(?:#.*|([A-Za-z]+)=({NAME}))")
_LONG_NAMES = {
    "NODES": "N",
    "LINKS": "L",
    "WORD": "W",
    "START": "S",
    "END": "E",
    "SUBLAT": "S",
    "UTTERANCE": "U",
    "time": "t",
    "acoustic": "a",
    "language": "l",
}
_NULL = "!NULL"
#: Begins the comment in which our lattices say where their utterances lie.
NOTES = "# dhmm "
_MOST_EXPANDED_ARCS = 5_000_000

_Scores: TypeAlias = tuple[float, float]
_FREE = (0.0, 0.0)


class Arc(NamedTuple):
    """A link. ``word`` is ``None`` on an empty one; the scores are natural logarithms."""

    source: int
    target: int
    word: str | None
    language: float = 0.0
    acoustic: float = 0.0


class Slf(NamedTuple):
    """A network with its words on the arcs, one start node and one end node."""

    n_nodes: int
    start: int
    end: int
    arcs: tuple[Arc, ...]


class _Line(NamedTuple):
    fields: dict[str, str]
    file: Location
    number: int

    def error(self, cause: str, remedy: str = "Correct this line.") -> InputError:
        return InputError(cause, file=self.file, line=self.number, remedy=remedy)

    def real(self, name: str) -> float:
        return number(self.fields[name], f"{name}=", file=self.file, line=self.number)

    def number_under(self, name: str, limit: float = math.inf) -> int:
        if name not in self.fields:
            raise self.error(f"{name}= is missing", "The file may be cut off.")
        value = self.real(name)
        if not value.is_integer() or not 0 <= value < limit:
            raise self.error(f"{name}={self.fields[name]} is not from 0 to {limit - 1}")
        return int(value)

    @property
    def word(self) -> str | None:
        word = self.fields.get("W", _NULL)
        return None if word == _NULL else word


@dataclass
class _Section:
    header: dict[str, _Line] = field(default_factory=dict)
    nodes: list[_Line] = field(default_factory=list)
    links: list[_Line] = field(default_factory=list)
    notes: _Line | None = None


class TimedSlf(NamedTuple):
    """A recogniser's lattice. What its header leaves out is None."""

    network: Slf
    seconds: list[float]  #: [node]
    utterance: str
    lm_weight: float | None
    word_penalty: float | None  #: Nats taken off for each word.
    notes: _Line


def read_slf(location: Location) -> Slf:
    """Read a network or a lattice. Sub-networks are expanded; words on nodes move to arcs."""
    return _network(*_main_section(location), location)


def read_timed_slf(location: Location) -> TimedSlf:
    """Read a lattice whose nodes have times. A word on a node ends there."""
    section, _ = _main_section(location)
    size = _count(section, "N", section.nodes, "I", location)
    seconds, words = [0.0] * size, dict[str, str]()
    for node in section.nodes:
        if "t" not in node.fields or "L" in node.fields:
            raise node.error("this node has no time (t=)", "Is this a lattice, and not a grammar?")
        seconds[node.number_under("I")] = node.real("t")
        words[node.fields["I"]] = node.fields.pop("W", _NULL)
    for link in section.links:
        link.fields.setdefault("W", words.get(link.fields.get("E", ""), _NULL))
    header, name = section.header, str(location).rpartition("/")[2].rpartition(".")[0]
    return TimedSlf(
        _network(section, {}, location),
        seconds,
        header["U"].fields["U"] if "U" in header else name,
        header["lmscale"].real("lmscale") if "lmscale" in header else None,
        0.0 - header["wdpenalty"].real("wdpenalty") if "wdpenalty" in header else None,
        section.notes or _Line({}, location, 0),
    )


def _main_section(location: Location) -> tuple[_Section, dict[str, Slf]]:
    """The last network of a file, and the sub-networks that are defined before it."""
    defined: dict[str, Slf] = {}
    section = _Section()
    for count, text in read_lines(location):
        if text.startswith(NOTES) and "=" in text.removeprefix(NOTES).partition(" ")[0]:
            section.notes = _parse(text.removeprefix(NOTES).rstrip(), location, count)
        if text.strip() == ".":
            if "S" in section.header:
                name = section.header["S"].fields["S"]
                defined[name] = _network(section, defined, location)
                section = _Section()
            continue
        line = _parse(text.rstrip(), location, count)
        if "I" in line.fields:
            section.nodes.append(line)
        elif "J" in line.fields:
            section.links.append(line)
        elif line.fields and (section.nodes or section.links):
            cause = "this is neither a node (I=) nor a link (J=)"
            raise line.error(cause, "Keep one lattice in a file, with its header first.")
        else:
            section.header |= dict.fromkeys(line.fields, line)
    return section, defined


def _parse(text: str, location: Location, count: int) -> _Line:
    line = _Line({}, location, count)
    position = 0
    while position < len(text):
        match = _FIELD.match(text, position)
        if match is None:
            found = text[position:].split()[0][:40]
            raise line.error(f"expected NAME=VALUE, found {found!r}", "Is this an SLF file?")
        if match[1]:
            line.fields[_LONG_NAMES.get(match[1], match[1])] = unquote(match[2])
        position = match.end()
    return line


def _count(section: _Section, name: str, lines: list[_Line], key: str, location: Location) -> int:
    what = "nodes" if name == "N" else "links"
    if name not in section.header:
        cause = f"the header does not give the number of {what} ({name}=)"
        raise InputError(cause, file=location, remedy="Is this a whole SLF file?")
    claimed = section.header[name].number_under(name)
    if claimed != len(lines):
        cause = f"the header claims {claimed} {what}, and the file holds {len(lines)}"
        raise section.header[name].error(cause, "The file may be cut off.")
    seen = set()
    for line in lines:
        if line.number_under(key, claimed) in seen:
            raise line.error(f"{key}={line.fields[key]} is defined twice")
        seen.add(line.number_under(key))
    return claimed


def _score(line: _Line, name: str, base: float) -> float:
    if name not in line.fields:
        return 0.0
    value = line.real(name)
    if base:
        return value * math.log(base)
    if value < 0:
        raise line.error(f"{name}={value:g} is not a probability, though the header has base=0")
    return math.log(value) if value else -math.inf


def _terminal(section: _Section, name: str, free: set[int], location: Location) -> int:
    if name in section.header:
        return section.header[name].number_under(name, len(section.nodes))
    if len(free) != 1:
        listed = ", ".join(map(str, sorted(free)[:5]))
        cause = f"the network has {len(free)} {name} nodes" + (f" ({listed})" if free else "")
        side = "into" if name == "start" else "out of"
        raise InputError(cause, file=location, remedy=f"Leave one node with no link {side} it.")
    return min(free)


def _network(section: _Section, defined: dict[str, Slf], location: Location) -> Slf:
    size = _count(section, "N", section.nodes, "I", location)
    _count(section, "L", section.links, "J", location)
    base = section.header["base"].real("base") if "base" in section.header else math.e
    if base < 0 or base == 1:
        raise section.header["base"].error(f"logarithms cannot have the base {base:g}")
    ends = [(link.number_under("S", size), link.number_under("E", size)) for link in section.links]
    start = _terminal(section, "start", set(range(size)) - {pair[1] for pair in ends}, location)
    end = _terminal(section, "end", set(range(size)) - {pair[0] for pair in ends}, location)

    # A node that holds a word or a sub-network is split into an entry and an exit.
    arcs: list[Arc] = []
    exits = list(range(size))
    for node in section.nodes:
        entry = node.number_under("I")
        if "L" in node.fields:
            if node.fields["L"] not in defined:
                cause = f"the sub-network {node.fields['L']!r} is not defined"
                raise node.error(cause, "Define it, with SUBLAT=, before it is used.")
            inner = defined[node.fields["L"]]
            if len(arcs) + len(inner.arcs) > _MOST_EXPANDED_ARCS:
                cause = f"the sub-networks expand to over {_MOST_EXPANDED_ARCS:,} links"
                raise node.error(cause, "Use a smaller grammar, or an n-gram model.")
            arcs.append(Arc(entry, size + inner.start, None))
            arcs += [Arc(size + arc[0], size + arc[1], *arc[2:]) for arc in inner.arcs]
            exits[entry], size = size + inner.end, size + inner.n_nodes
        elif node.word is not None:
            arcs.append(Arc(entry, size, node.word))
            exits[entry], size = size, size + 1
    words = {node.number_under("I"): node.word for node in section.nodes}
    for (source, target), link in zip(ends, section.links, strict=True):
        word = None if link.word == words[target] else link.word
        scores = _score(link, "l", base), _score(link, "a", base)
        arcs.append(Arc(exits[source], target, word, *scores))
    return Slf(size, start, exits[end], tuple(arcs))


def slf_text(network: Slf) -> str:
    """A network as SLF with words on nodes, which is the form that HVite decodes with.

    Between its first node and its last, no ``!NULL`` node follows another. With cross-word
    contexts HVite fails on two at the start (error 8291), and on a loop or a long chain (8232).
    """
    start, end = network.n_nodes, network.n_nodes + 1
    words: list[str | None] = [None] * (end + 1)
    links = _Links()
    links.add(start, network.start, _FREE)
    links.add(network.end, end, _FREE)
    for source, target, word, language, acoustic in network.arcs:
        if word is None:
            links.add(source, target, (language, acoustic))
        else:
            links.add(source, len(words), (language, acoustic))
            links.add(len(words), target, _FREE)
            words.append(word)
    for node in range(network.n_nodes):  # First those that can go with no more links than before.
        if len(links.before[node]) <= 1 or len(links.after[node]) <= 1:
            links.bypass(node, list(links.before[node]))
    for node in range(network.n_nodes):
        links.bypass(node, [each for each in links.before[node] if words[each] is None])

    # HVite takes any node with no link into it for a start, and any with none out for an end.
    useful = _reached(start, links.after) & _reached(end, links.before)
    numbers = {node: place for place, node in enumerate(sorted(useful | {start, end}))}
    nodes = [f"I={numbers[node]} W={quote(words[node] or _NULL)}" for node in numbers]
    arcs = [
        f"S={numbers[source]} E={numbers[target]}"
        + f" l={language:.6f}" * bool(language)
        + f" a={acoustic:.6f}" * bool(acoustic)
        for source in numbers
        for target, (language, acoustic) in links.after[source].items()
        if target in numbers
    ]
    lines = ["VERSION=1.0", f"N={len(nodes)} L={len(arcs)}", *nodes]
    return "\n".join([*lines, *(f"J={j} {arc}" for j, arc in enumerate(arcs))]) + "\n"


class _Links:
    """The language and acoustic scores of the best link between any two nodes."""

    def __init__(self) -> None:
        self.after: dict[int, dict[int, _Scores]] = defaultdict(dict)
        self.before: dict[int, dict[int, _Scores]] = defaultdict(dict)

    def add(self, source: int, target: int, scores: _Scores) -> None:
        known = self.after[source].get(target)
        if known is None or sum(scores) > sum(known):
            self.after[source][target] = self.before[target][source] = scores

    def bypass(self, node: int, sources: list[int]) -> None:
        """Link these sources of an empty node straight to what follows it."""
        self.after[node].pop(node, None)  # Going round an empty loop says nothing.
        self.before[node].pop(node, None)
        for source in sources:
            if source != node:
                first = self.after[source].pop(node)
                del self.before[node][source]
                for target, second in self.after[node].items():
                    self.add(source, target, (first[0] + second[0], first[1] + second[1]))
        if not self.before[node]:
            for target in self.after.pop(node):
                del self.before[target][node]


def _reached(first: int, neighbours: dict[int, dict[int, _Scores]]) -> set[int]:
    reached, waiting = {first}, [first]
    while waiting:
        new = neighbours[waiting.pop()].keys() - reached
        reached |= new
        waiting += new
    return reached

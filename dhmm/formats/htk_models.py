"""HTK model files (MMF), text or binary, and lists of models with their ties."""

import math
import posixpath
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.errors import DhmmWarning, InputError
from dhmm.formats.htk_parameters import Kind
from dhmm.formats.htk_scanner import END, Scanner
from dhmm.formats.htk_text import quote, split_fields, unquote
from dhmm.formats.text import read_lines
from dhmm.locations import Location

_PLAIN_OPTIONS = {
    *("<DIAGC>", "<INVDIAGC>", "<FULLC>"),
    *("<NULLD>", "<POISSOND>", "<GAMMAD>", "<RELD>", "<GEND>"),
}
_UNSUPPORTED = {
    **dict.fromkeys(("<INPUTXFORM>", "~j", "<PROJSIZE>"), "an input transform"),
    **dict.fromkeys(("<PARENTXFORM>", "~a", "~f", "~g", "~y"), "an adaptation transform"),
    **dict.fromkeys(("<XFORMC>", "<XFORM>", "~x"), "a transformed covariance"),
    **dict.fromkeys(("<LLTC>", "<LLTCOVAR>", "~c"), "a Cholesky covariance"),
    "<DPROB>": "a discrete output distribution",
    "<MSDINFO>": "a multi-space distribution",
}
_SUM_TOLERANCE = 0.01


class Gaussian(NamedTuple):
    """A mean ``[D]``, and variances ``[D]`` or a covariance ``[D, D]``."""

    mean: Array
    covariance: Array


@dataclass(frozen=True, eq=False)
class State:
    """A mixture. Tied states are one object."""

    weights: Array
    gaussians: tuple[Gaussian, ...]


@dataclass(frozen=True, eq=False)
class Hmm:
    """``N`` emitting states, and transitions ``[N + 2, N + 2]`` with the entry and the exit."""

    states: tuple[State, ...]
    transitions: Array

    @property
    def tee(self) -> float:
        """The probability of passing through without emitting."""
        return float(self.transitions[0, -1])


@dataclass
class HmmSet:
    """Models by name, and the kind and width of the frames that they score."""

    hmms: dict[str, Hmm] = field(default_factory=dict)
    kind: Kind | None = None
    width: int | None = None


def read_hmm_set(locations: Iterable[Location]) -> HmmSet:
    """Read files in order, as ``-H macros -H hmmdefs`` does: later ones use earlier macros."""
    found = HmmSet()
    macros: dict[tuple[str, str], Any] = {}
    for location in locations:
        _Parser(Scanner(location), found, macros).read()
    return found


class _Parser:
    def __init__(self, scanner: Scanner, found: HmmSet, macros: dict[tuple[str, str], Any]) -> None:
        self.scanner = scanner
        self.found = found
        self.macros = macros
        self.bodies: dict[str, Callable[[], Any]] = {
            "~h": self.hmm,
            "~s": self.state,
            "~m": self.gaussian,
            "~u": lambda: self.vector("<MEAN>"),
            "~v": self.variances,
            "~i": self.inverse_covariance,
            "~t": self.transitions,
            "~w": self.stream_weights,
            "~d": self.duration,
        }

    def read(self) -> None:
        scanner = self.scanner
        if scanner.token == END:
            raise scanner.error("the file is empty")
        while (token := scanner.token) != END:
            if scanner.accept("~o"):
                self.options()
            elif token == "<BEGINHMM>":  # A lone definition is named by its file.
                self.define("~h", posixpath.basename(str(scanner.location)))
            elif token in self.bodies:
                self.define(scanner.take(), scanner.name())
            elif token in ("~r", "~b") and not scanner.binary:
                self.leave_out("the regression classes for adaptation")
                scanner.take()
                scanner.skip_to_macro()
            else:
                self.refuse_unsupported()
                raise scanner.error(f"expected a macro such as ~h, found {token}")

    def define(self, macro: str, name: str) -> None:
        if (macro, name) in self.macros:
            raise self.scanner.error(f'{macro} "{name}" is defined twice', "Keep one definition.")
        self.macros[macro, name] = self.bodies[macro]()
        if macro == "~h":
            self.found.hmms[name] = self.macros[macro, name]

    def lookup(self, macro: str, name: str) -> Any:
        if (macro, name) not in self.macros:
            remedy = "Define it before it is used, or add the file that does (often 'macros')."
            raise self.scanner.error(f'the macro {macro} "{name}" is not defined', remedy)
        return self.macros[macro, name]

    def part(self, macro: str) -> Any:
        """A part that is written out here, or named by a macro."""
        self.refuse_unsupported()
        if self.scanner.accept(macro):
            return self.lookup(macro, self.scanner.name())
        return self.bodies[macro]()

    def refuse(self, what: str) -> InputError:
        remedy = "dhmm imports Gaussian mixtures over one stream, without transforms."
        return self.scanner.error(f"the models have {what}", remedy)

    def refuse_unsupported(self) -> None:
        if (token := self.scanner.token) in _UNSUPPORTED:
            raise self.refuse(f"{_UNSUPPORTED[token]} ({token})")

    def leave_out(self, what: str) -> None:
        message = f"{self.scanner.location}: {what} do not affect likelihoods, and are left out"
        warnings.warn(message, DhmmWarning, stacklevel=1)

    def agree(self, name: str, value: object) -> None:
        known = getattr(self.found, name)
        if known not in (None, value):
            cause = f"the {name} of the frames is {value} here, and was {known} before"
            raise self.scanner.error(cause, "Give the files of one set of models.")
        setattr(self.found, name, value)

    def options(self) -> None:
        scanner = self.scanner
        while True:
            self.refuse_unsupported()
            if scanner.accept("<STREAMINFO>"):
                if (streams := scanner.count()) > 1:
                    raise self.refuse(f"{streams} streams (<STREAMINFO>)")
                self.agree("width", scanner.count())
            elif scanner.accept("<VECSIZE>"):
                self.agree("width", scanner.count())
            elif scanner.accept("<HMMSETID>"):
                scanner.name()
            elif scanner.token in _PLAIN_OPTIONS:
                scanner.take()
            elif scanner.token.startswith("<") and (kind := Kind.parse(scanner.token[1:-1])):
                self.agree("kind", kind.without("CK"))
                scanner.take()
            else:
                return

    def hmm(self) -> Hmm:
        scanner = self.scanner
        scanner.expect("<BEGINHMM>")
        self.options()
        scanner.expect("<NUMSTATES>")
        size = scanner.count(least=3)
        self.options()
        states = {}
        while scanner.accept("<STATE>"):
            index = scanner.count(least=2)
            if index >= size or index in states:
                raise scanner.error(f"state {index} is repeated, or beyond <NUMSTATES> {size}")
            states[index] = self.part("~s")
        if len(states) != size - 2:
            cause = f"<NUMSTATES> claims {size - 2} emitting states, and {len(states)} are given"
            raise scanner.error(cause)
        transitions = self.part("~t")
        if len(transitions) != size:
            raise scanner.error(f"a model of {size} states has transitions for {len(transitions)}")
        if scanner.token in ("~d", "<DURATION>"):
            self.part("~d")
        scanner.expect("<ENDHMM>")
        return Hmm(tuple(states[index] for index in sorted(states)), transitions)

    def state(self) -> State:
        scanner = self.scanner
        size = scanner.count() if scanner.accept("<NUMMIXES>") else 1
        if scanner.token in ("~w", "<SWEIGHTS>"):
            self.part("~w")
        if scanner.accept("<STREAM>"):
            scanner.count()
        components = self.tied_mixture(size) if scanner.accept("<TMIX>") else self.mixture(size)
        weights = np.array([weight for weight, _ in components])
        if (weights < 0).any() or not abs(weights.sum() - 1) <= _SUM_TOLERANCE:
            raise scanner.error(f"the weights of the mixture before this sum to {weights.sum():g}")
        if scanner.token == "<DURATION>":
            self.duration()
        return State(weights[weights > 0], tuple(g for weight, g in components if weight > 0))

    def mixture(self, size: int) -> list[tuple[float, Gaussian]]:
        scanner = self.scanner
        components = {}
        while scanner.accept("<MIXTURE>"):  # HTK leaves out the components that have died.
            index = scanner.count()
            if index > size or index in components:
                raise scanner.error(f"component {index} is repeated, or beyond <NUMMIXES> {size}")
            components[index] = (scanner.values(1)[0], self.part("~m"))
        return list(components.values()) or [(1.0, self.part("~m"))]

    def tied_mixture(self, size: int) -> list[tuple[float, Gaussian]]:
        scanner = self.scanner
        if scanner.binary:
            raise self.refuse("tied mixtures in binary (<TMIX>; HHEd can write them as text)")
        name = scanner.name()
        components: list[tuple[float, Gaussian]] = []
        for word in scanner.words():
            weight, repeats = scanner.numbers([*word.split("*"), "1"])[:2]
            for _ in range(int(repeats) if 0 < repeats <= size else size + 1):
                components.append((weight, self.lookup("~m", f"{name}{len(components) + 1}")))
        if len(components) != size:
            raise scanner.error(f"<NUMMIXES> claims {size} weights, and {len(components)} follow")
        return components

    def gaussian(self) -> Gaussian:
        scanner = self.scanner
        if scanner.accept("<RCLASS>"):
            scanner.count(least=0)
        mean = self.part("~u")
        covariance = self.part("~i" if scanner.token in ("~i", "<INVCOVAR>") else "~v")
        if scanner.accept("<GCONST>"):
            scanner.values(1)
        return Gaussian(mean, covariance)

    def width(self, keyword: str) -> int:
        self.scanner.expect(keyword)
        self.agree("width", width := self.scanner.count())
        return width

    def vector(self, keyword: str) -> Array:
        return self.scanner.values(self.width(keyword))

    def variances(self) -> Array:
        values = self.vector("<VARIANCE>")
        if (values <= 0).any():
            raise self.scanner.error("a variance is not positive", "Train with a variance floor.")
        return values

    def inverse_covariance(self) -> Array:
        width = self.width("<INVCOVAR>")
        values = self.scanner.values(width * (width + 1) // 2)
        precision = np.zeros((width, width))
        precision[np.triu_indices(width)] = values
        precision += np.triu(precision, 1).T
        if np.linalg.eigvalsh(precision)[0] <= 0:
            raise self.scanner.error("an inverse covariance is not positive definite")
        return np.linalg.inv(precision)

    def transitions(self) -> Array:
        scanner = self.scanner
        scanner.expect("<TRANSP>")
        size = scanner.count(least=3)
        matrix = scanner.values(size * size).reshape(size, size)
        for state, row in enumerate(matrix[:-1], 1):
            if (row < 0).any() or abs(row.sum() - 1) > _SUM_TOLERANCE:
                raise scanner.error(f"the transitions out of state {state} sum to {row.sum():g}")
        if matrix[:, 0].any():
            raise scanner.error("a transition leads back to the entry state")
        return matrix

    def stream_weights(self) -> None:
        self.scanner.expect("<SWEIGHTS>")
        if self.scanner.values(self.scanner.count()).tolist() != [1]:
            raise self.refuse("stream weights other than 1 (<SWEIGHTS>)")

    def duration(self) -> None:
        self.scanner.expect("<DURATION>")
        self.scanner.values(self.scanner.count())
        self.leave_out("the duration parameters")


def hmm_set_text(hmm_set: HmmSet) -> str:
    """A text MMF. States and transitions that several models share become macros."""
    kind, width, hmms = hmm_set.kind or "USER", hmm_set.width, hmm_set.hmms
    full = any(g.covariance.ndim == 2 for h in hmms.values() for s in h.states for g in s.gaussians)
    covariance = "FULLC" if full else "DIAGC"
    lines = ["~o", f"<STREAMINFO> 1 {width}", f"<VECSIZE> {width}<NULLD><{kind}><{covariance}>"]
    names: dict[int, str] = {}
    for hmm in hmms.values():
        if id(hmm.transitions) not in names:
            names[id(hmm.transitions)] = f'~t "T_{len(names)}"'
            lines += [names[id(hmm.transitions)], f"<TRANSP> {len(hmm.transitions)}"]
            lines += map(_row, hmm.transitions)
        for state in hmm.states:
            if id(state) not in names:
                names[id(state)] = f'~s "S_{len(names)}"'
                lines += [names[id(state)], *_state_lines(state)]
    for name, hmm in hmms.items():
        size = len(hmm.transitions)
        lines += [f"~h {quote(name, always=True)}", "<BEGINHMM>", f"<NUMSTATES> {size}"]
        for index, state in enumerate(hmm.states, 2):
            lines += [f"<STATE> {index}", names[id(state)]]
        lines += [names[id(hmm.transitions)], "<ENDHMM>"]
    return "\n".join(lines) + "\n"


def _row(values: Array) -> str:
    return "".join(f" {value:.9e}" for value in values.tolist())


def _state_lines(state: State) -> Iterator[str]:
    mixed = len(state.weights) > 1
    if mixed:
        yield f"<NUMMIXES> {len(state.weights)}"
    for index, (mean, covariance) in enumerate(state.gaussians):
        if mixed:
            yield f"<MIXTURE> {index + 1} {state.weights[index]:.9e}"
        yield from (f"<MEAN> {len(mean)}", _row(mean))
        if covariance.ndim == 1:
            yield from (f"<VARIANCE> {len(mean)}", _row(covariance))
            log_determinant = np.log(covariance).sum()
        else:
            yield f"<INVCOVAR> {len(mean)}"
            yield from (_row(row[i:]) for i, row in enumerate(np.linalg.inv(covariance)))
            log_determinant = np.linalg.slogdet(covariance)[1]
        yield f"<GCONST> {len(mean) * math.log(2 * math.pi) + log_determinant:.9e}"


def read_hmm_list(location: Location, hmms: Mapping[str, Hmm]) -> dict[str, Hmm]:
    """The model of each logical name in a list of models, tied (``logical physical``) or not."""
    logical = {}
    for line, text in read_lines(location):
        names = [unquote(name) for name in split_fields(text)]
        if len(names) > 2:
            remedy = "Give a model's name, and perhaps the name of the model that it is tied to."
            raise InputError(
                f"{len(names)} names on a line", file=location, line=line, remedy=remedy
            )
        if names and names[-1] not in hmms:
            cause = f"the model {names[-1]!r} is not defined"
            remedy = "Give the list that belongs to these model files."
            raise InputError(cause, file=location, line=line, remedy=remedy)
        if names:
            logical[names[0]] = hmms[names[-1]]
    if not logical:
        raise InputError("the list is empty", file=location, remedy="List one model on each line.")
    return logical


def hmm_list_text(physical: Mapping[str, str]) -> str:
    """A tied list, from the physical name of each logical one."""
    rows = ((name,) if name == tied else (name, tied) for name, tied in physical.items())
    return "".join(" ".join(map(quote, row)) + "\n" for row in rows)

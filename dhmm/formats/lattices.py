"""Word lattices as HTK's SLF, and as the text of Kaldi's compact lattices."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from dhmm.formats.htk_text import quote
from dhmm.formats.slf import NOTES, Arc


class LatticeText(NamedTuple):
    """Node 0 is the start and the last node the end."""

    utterance: str
    arcs: Sequence[Arc]
    lm_weight: float
    word_penalty: float  #: Nats taken off for each word.


def htk_lattice(lattice: LatticeText, seconds: Sequence[float], notes: dict[str, str]) -> str:
    """With words on links. ``notes`` go in a comment, since HTK has no fields for them."""
    names = {word: quote(word) for word in {arc.word for arc in lattice.arcs} if word is not None}
    lines = [
        "VERSION=1.0",
        f"UTTERANCE={quote(lattice.utterance)}",
        NOTES + " ".join(f"{name}={quote(value)}" for name, value in notes.items()),
        f"lmscale={lattice.lm_weight!r} wdpenalty={0.0 - lattice.word_penalty!r}",
        f"N={len(seconds)} L={len(lattice.arcs)}",
        *(f"I={node} t={round(time, 6)}" for node, time in enumerate(seconds)),
        *(
            f"J={link} S={source} E={target} W={names[word] if word else '!NULL'} "
            f"a={acoustic:.3f} l={language:.5f}"
            for link, (source, target, word, language, acoustic) in enumerate(lattice.arcs)
        ),
    ]
    return "\n".join(lines) + "\n"


def kaldi_lattice(lattice: LatticeText, frames: Sequence[int], numbers: dict[str, int]) -> str:
    """An entry of an archive, for an acoustic scale of one over the language model's weight.

    Kaldi has no word penalty apart from the graph's cost. It tells time by counting an arc's
    transition ids, so each frame has a 1 in place of one.
    """
    lines, weight = [lattice.utterance], lattice.lm_weight
    for source, target, word, language, acoustic in sorted(lattice.arcs, key=lambda arc: arc[0]):
        penalty = lattice.word_penalty if word else 0.0
        if weight:
            language -= penalty / weight
        else:
            acoustic -= penalty
        ids = "_".join("1" * (frames[target] - frames[source]))
        number = numbers[word] if word else 0
        lines.append(f"{source} {target} {number} {-language:.5f},{-acoustic:.3f},{ids}")
    return "\n".join([*lines, f"{len(frames) - 1} 0,0,", "", ""])


def kaldi_numbers(words: Iterable[str]) -> dict[str, int]:
    """A number for each spelling. Kaldi keeps 0 for no word."""
    return {word: number for number, word in enumerate(dict.fromkeys(words), 1)}


def kaldi_words(numbers: dict[str, int]) -> str:
    """The file ``words.txt``, in which a word can have no spaces."""
    return "<eps> 0\n" + "".join(f"{'_'.join(word.split())} {n}\n" for word, n in numbers.items())

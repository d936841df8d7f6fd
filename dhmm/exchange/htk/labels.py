"""Master label files, in and out, and the names under which HTK finds an utterance's labels.

HTK looks labels up by the name that a script file gives the features. It compares ``*/01.lab``
with the last part of that name alone, and ``./ann/01.lab`` with all of it.
"""

import posixpath
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence

from dhmm.corpus.layouts.label_files import mlf_entries, settle_levels
from dhmm.corpus.time_labels import is_pause
from dhmm.corpus.utterance import Utterance
from dhmm.errors import DhmmWarning
from dhmm.formats.ctm import ctm_lines
from dhmm.formats.htk_labels import Label, mlf_text
from dhmm.formats.intervals import Interval, apart
from dhmm.formats.names import as_id

#: Patterns and script files have no escapes, and HTK acts on each of these.
_SPECIAL = re.compile(r'["*?=\[\\]')
_WHOLE_NAME = "./"


def escaped(id: str) -> str:
    """An id with ``%XX``, as in a URL, for each character that HTK would act on."""
    return _SPECIAL.sub(lambda match: f"%{ord(match[0]):02X}", id)


def logical_names(ids: Iterable[str]) -> dict[str, str]:
    """What HTK is to call each utterance.

    If any id has a folder, all are compared whole: ``*/01.lab`` would also serve ``ann/01``.
    """
    ids = list(ids)
    prefix = _WHOLE_NAME if any("/" in id for id in ids) else ""
    return {id: prefix + escaped(id) for id in ids}


def script_line(logical: str, file: str) -> str:
    """The line that lists a file under its logical name, extension included."""
    is_own_name = logical == posixpath.basename(file) and "=" not in file
    line = file if is_own_name else f"{_WHOLE_NAME}{logical.removeprefix(_WHOLE_NAME)}={file}"
    return f'"{line}"\n' if re.search(r"\s", line) else f"{line}\n"


def warn_of_unreadable(folder: str) -> None:
    """HTK takes ``[`` anywhere in a script file's line for the start of a range of frames."""
    if "[" in folder:
        message = f"{folder}: HTK cannot read features from a path with [ in it; export elsewhere"
        warnings.warn(message, DhmmWarning, stacklevel=1)


def labels_of(tokens: Iterable[str], times: Sequence[Interval] | None) -> list[Label]:
    """Timed labels if there are times, and otherwise the tokens."""
    if not times:
        return [Label(token) for token in tokens]
    return [Label(label, start, end, score) for start, end, label, score in apart(times)]


def corpus_label_files(utterances: Sequence[Utterance], names: Mapping[str, str]) -> dict[str, str]:
    """The MLFs of the levels that a corpus has, under its ``logical_names``."""
    words = {
        names[each.id]: labels_of(each.words, each.word_times)
        for each in utterances
        if each.words is not None
    }
    phones = {names[each.id]: labels_of((), each.phones) for each in utterances if each.phones}
    levels = {"words.mlf": words, "phones.mlf": phones}
    return {name: mlf_text(labels) for name, labels in levels.items() if labels}


def recordings_mlf(
    recordings: Mapping[str, Iterable[tuple[str, Interval]]], *, recognised: bool
) -> str:
    """An MLF of recordings' channels and intervals. Several channels take an entry each.

    What was ``recognised`` ends in ``.rec``. Under ``.lab``, HResults could take the reference
    for the result.
    """
    entries: dict[str, list[Interval]] = {}
    for recording, labelled in recordings.items():
        pairs = list(labelled)
        several = len({channel for channel, _ in pairs}) > 1
        for channel, interval in pairs:
            name = f"{recording}-{channel}" if several else recording
            entries.setdefault(name, []).append(interval)
    names = logical_names(entries)
    labels = {names[id]: labels_of((), times) for id, times in sorted(entries.items())}
    return mlf_text(labels, extension="rec" if recognised else "lab")


def texts_of_mlf(file: str) -> tuple[dict[str, str], int]:
    """An MLF as ``text`` and, where it has times, CTM files; and the number of its entries."""
    named = list(mlf_entries(file))
    entries = settle_levels(posixpath.basename(file), [entry for _, entry in named])
    files: dict[str, list[str]] = {"text": [], "words.ctm": [], "phones.ctm": []}
    for (name, _), entry in zip(named, entries, strict=True):
        words = entry.words or ()
        for level in sorted(entry.levels):  # The text has words if there are any, or else phones.
            timed = [each for each in entry.levels[level].checked() if each.end > each.start]
            spoken = [each for each in timed if not is_pause(each.label)]
            files[f"{level}.ctm"].append(ctm_lines(name, spoken if level == "words" else timed))
            words = tuple(each.label for each in spoken)
        files["text"].append(" ".join(map(as_id, (name, *words))) + "\n")
    texts = {name: "".join(lines) for name, lines in files.items() if lines or name == "text"}
    return texts, len(named)

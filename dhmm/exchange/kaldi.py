"""The tables of a Kaldi data directory, such that ``validate_data_dir.sh`` passes them."""

import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence

from dhmm.corpus.utterance import Utterance
from dhmm.errors import DhmmWarning
from dhmm.formats.ctm import ctm_lines
from dhmm.formats.intervals import apart
from dhmm.store.batch import speaker_of


def sortable_ids(utterances: Sequence[Utterance]) -> dict[str, str]:
    """An id for each utterance, such that sorting by id also sorts by speaker.

    The ids stay if they already do. Otherwise the speaker goes before each, as is Kaldi's custom.
    Even that fails for speakers such as ``ann`` and ``ann-b``, and then the speaker's rank does.
    """
    speakers = {each.id: speaker_of(each) for each in utterances}
    if _sorts_alike(names := {id: id for id in speakers}, speakers):
        return names
    names = {id: f"{speaker}-{id}" for id, speaker in speakers.items()}
    if not _sorts_alike(names, speakers):
        ranks = {name: rank for rank, name in enumerate(sorted(set(speakers.values())), 1)}
        digits = len(str(len(ranks)))
        names = {id: f"{ranks[speaker]:0{digits}}-{id}" for id, speaker in speakers.items()}
    old, new = next(iter(names.items()))
    message = (
        f"Kaldi needs ids that sort with their speakers, so {old} is now {new}, and so on. "
        "utt2uniq lists the old ids"
    )
    warnings.warn(message, DhmmWarning, stacklevel=1)
    return names


def _sorts_alike(names: Mapping[str, str], speakers: Mapping[str, str]) -> bool:
    """Kaldi sorts by bytes, which in UTF-8 is by code points, as Python does."""
    in_order = [speakers[id] for id in sorted(names, key=names.__getitem__)]
    return in_order == sorted(in_order) and len(set(names.values())) == len(names)


def tables(
    utterances: Sequence[Utterance], names: Mapping[str, str], frame_shift: float
) -> dict[str, str]:
    """The text of each table, for utterances in the order of their ``names``."""
    named = {names[each.id]: each for each in utterances}
    speakers = defaultdict(list)
    for name, each in named.items():
        speakers[speaker_of(each)].append(name)
    files = {
        "utt2spk": [f"{name} {speaker_of(each)}\n" for name, each in named.items()],
        "spk2utt": [" ".join([speaker, *ids]) + "\n" for speaker, ids in speakers.items()],
        "words.ctm": [ctm_lines(name, apart(u.word_times or ())) for name, u in named.items()],
        "phones.ctm": [ctm_lines(name, u.phones or ()) for name, u in named.items()],
        "frame_shift": [f"{frame_shift:g}\n"],
    }
    if any(each.words is not None for each in utterances):  # Then every utterance needs a line.
        files["text"] = [" ".join([name, *(u.words or ())]) + "\n" for name, u in named.items()]
    if any(name != each.id for name, each in named.items()):
        files["utt2uniq"] = [f"{name} {each.id}\n" for name, each in named.items()]
    return {name: "".join(lines) for name, lines in files.items() if any(lines)}

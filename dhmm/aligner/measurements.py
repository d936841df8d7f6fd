"""``words.csv`` and ``phones.csv``: a row for each word and each phone, for R and pandas."""

from collections.abc import Iterator, Sequence

from dhmm.aligner.timed import Timed
from dhmm.formats.intervals import Interval
from dhmm.formats.tables import table_cell

WORDS, PHONES = "words.csv", "phones.csv"

_PLACE = ("recording", "speaker", "utterance", "word")
_MEASURES = (
    *("start", "end", "duration", "previous", "next", "score"),
    *("start_uncertainty", "end_uncertainty", "mark", "word_number"),
)
COLUMNS = {WORDS: (*_PLACE, *_MEASURES, "phones"), PHONES: (*_PLACE, "phone", *_MEASURES)}


def table_lines(timed: Timed, pause: str) -> dict[str, str]:
    """An utterance's lines of each table. A pause has none; as a neighbour, it is ``pause``."""
    utterance, words, phones = timed.utterance, timed.words, timed.phones
    place = ",".join(map(table_cell, (utterance.recording, utterance.speaker or "", utterance.id)))
    spellings = [table_cell(word.label) for word in words]
    names = ["", *(table_cell(phone.label or pause) for phone in phones), ""]
    said: list[list[str]] = [[] for _ in words]
    phone_lines = []
    for row, (phone, owner) in enumerate(zip(phones, words_of(phones, words), strict=True)):
        if not phone.label:
            continue
        word, number = ("", "") if owner is None else (spellings[owner], owner + 1)
        measures = _measures(timed, phone, names[row], names[row + 2])
        phone_lines.append(f"{place},{word},{names[row + 1]},{measures},{number}\r\n")
        if owner is not None:
            said[owner].append(phone.label)
    around = ["", *spellings, ""]
    word_lines = (
        f"{place},{spellings[row]},{_measures(timed, word, around[row], around[row + 2])},"
        f"{row + 1},{table_cell(' '.join(said[row]))}\r\n"
        for row, word in enumerate(words)
    )
    return {WORDS: "".join(word_lines), PHONES: "".join(phone_lines)}


def words_of(phones: Sequence[Interval], words: Sequence[Interval]) -> Iterator[int | None]:
    """The row of the word that each phone lies in, if there is one."""
    row = 0
    for phone in phones:
        middle = (phone.start + phone.end) / 2
        while row < len(words) and words[row].end < middle:
            row += 1
        yield row if row < len(words) and words[row].start <= middle else None


def _measures(timed: Timed, interval: Interval, previous: str, following: str) -> str:
    start, end, _, score = interval
    return (
        f"{start:.4f},{end:.4f},{end - start:.4f},{previous},{following},"
        f"{'' if score is None else score},"
        f"{timed.uncertainty_at(start):.4f},{timed.uncertainty_at(end):.4f},"
        f"{timed.mark_of(interval)}"
    )

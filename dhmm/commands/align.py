"""Find the times of the words and phones of a transcribed corpus."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import msgspec

from dhmm import locations, progress
from dhmm.aligner.aligned_files import (
    UNKNOWN_WORDS,
    AlignedFiles,
    AlignedPartition,
    Verdict,
    align_partition,
    file_names,
)
from dhmm.aligner.kept_times import Keeping
from dhmm.aligner.lines import Cues
from dhmm.aligner.recording_files import Output
from dhmm.aligner.timed import MARKS
from dhmm.aligner.turns import with_own_voices
from dhmm.commands.arguments import documented
from dhmm.commands.encoder_option import load_with_encoder
from dhmm.commands.printing import skipped_lines, table
from dhmm.commands.train import open_corpus
from dhmm.corpus.corrections import Times, times_named
from dhmm.corpus.reading import Corpus, Tiers, tier_names
from dhmm.corpus.rough_times import ALIGNING_REACH, with_rough_times_joined
from dhmm.corpus.utterance import Utterance
from dhmm.engine import Engine, forecast, open_engine
from dhmm.engine.account import accounted
from dhmm.errors import InputError, Skipped
from dhmm.extraction import store_for
from dhmm.formats.text import read_text
from dhmm.graphs.corpus_lexicon import lexicon_for, require_known_words
from dhmm.graphs.pronouncing import Pronouncing
from dhmm.jobs.claim import Claim, claim
from dhmm.jobs.resuming import map_resumably
from dhmm.locations import Location
from dhmm.methods.unit_discovery.inventory import in_own_units
from dhmm.models.borrowing import PHONE_MAP, borrowing
from dhmm.models.built_in import is_built_in, resolve_model
from dhmm.models.model import Model
from dhmm.persistence import digest
from dhmm.spooling.spool import Spool
from dhmm.store.manifest import nothing_usable
from dhmm.store.store import Store
from dhmm.text.number_names import language_named

_SHOWN = 5


class Aligned(msgspec.Struct, frozen=True, kw_only=True):
    """What ``align`` did.

    Attributes
    ----------
    out : str
        The folder of the results.
    recordings, utterances, words : int
        How many were aligned.
    seconds : float
        The duration of the aligned utterances.
    doubtful_words : int
        How many words fit their audio badly.
    marks : dict of str to int
        How many stretches have each mark: ``interpolated``, ``doubtful``, ``untranscribed``,
        ``replaced`` and ``uncertain``.
    guessed, numbers, unknown : dict of str to int
        The words that the lexicon lacks, with their counts: those pronounced from their spelling,
        those read as numbers, and those aligned as any speech.
    flagged : tuple of Verdict
        The utterances that may be wrong, worst first.
    skipped : tuple of Skipped
        The utterances that could not be aligned.
    formats : tuple of str
        The extensions of the files written for each recording.
    guesses : tuple of str
        How files were read that could have been read another way.
    heard_as : dict of str to str
        Each phone that the model lacks, and the model's own that it was heard as.
    kept, not_kept : int
        Of the utterances whose TextGrids have times that are not dhmm's own, how many keep them,
        and how many were aligned afresh.
    """

    out: str
    recordings: int
    utterances: int
    seconds: float
    words: int
    doubtful_words: int
    guessed: dict[str, int]
    unknown: dict[str, int]
    numbers: dict[str, int] = {}
    flagged: tuple[Verdict, ...]
    skipped: tuple[Skipped, ...]
    formats: tuple[str, ...] = ("TextGrid",)
    guesses: tuple[str, ...] = ()
    heard_as: dict[str, str] = {}
    marks: dict[str, int] = {}
    kept: int = 0
    not_kept: int = 0

    def __str__(self) -> str:
        others = "".join(f" and .{each} files" for each in self.formats[1:])
        rows = {
            "aligned": f"{self.utterances:,} utterances, {progress.clock(self.seconds)}",
            "words": f"{self.words:,}, of which {self.doubtful_words:,} are doubtful",
            "marked": ", ".join(f"{n:,} {mark}" for mark, n in self.marks.items() if n),
            "guessed": _listed(self.guessed, "pronounced from their spelling"),
            "numbers": _listed(self.numbers, "read aloud"),
            "unknown": _listed(self.unknown, "aligned as any speech"),
            "phones": self.heard_as
            and f"{len(self.heard_as):,} heard as the model's nearest (see {PHONE_MAP})",
            "kept": self.kept and f"the corrected times of {self.kept:,} utterances",
            "not kept": self.not_kept
            and f"the times that {self.not_kept:,} utterances had; --times keep keeps them",
            "written": f"{self.recordings:,} TextGrids{others}, words.csv, phones.csv, "
            f"words.ctm, phones.ctm and scores.csv in {self.out}",
            "flagged": f"{len(self.flagged):,}" + "; scores.csv lists them" * bool(self.flagged),
        }
        worst = [f"  {each.utterance}: {each.problem}" for each in self.flagged[:_SHOWN]]
        guesses = [f"note: {each}" for each in self.guesses[:_SHOWN]]
        if len(self.guesses) > _SHOWN:
            guesses.append(f"note: and {len(self.guesses) - _SHOWN:,} more, which check lists")
        return "\n".join([*table(rows), *worst, *skipped_lines(self.skipped), *guesses])


def _listed(words: dict[str, int], fate: str) -> str:
    some = " ".join(list(words)[:_SHOWN]) + " …" * (len(words) > _SHOWN)
    return f"{len(words):,} {fate} (see {UNKNOWN_WORDS}): {some}" if words else ""


@accounted
@documented
def align(
    model: Location,
    corpus: Location,
    out: Location,
    *,
    lexicon: Location | None = None,
    rules: Location | None = None,
    phones: bool = False,
    phone_map: Location | None = None,
    language: str | None = None,
    encoder: Location | None = None,
    pattern: str | None = None,
    channel: int | None = None,
    tier: Tiers = None,
    format: str | Sequence[str] | None = None,
    cues: Cues = "line",
    pause_label: str = "",
    strict: bool = False,
    times: Times = "auto",
    workers: int | None = None,
    scheduler: Location | None = None,
    client: Any = None,
    overwrite: bool = False,
) -> Aligned:
    """Find the times of the words and phones of transcribed speech.

    It writes a TextGrid for each recording, ``words.csv``, ``phones.csv``, the same as CTM, and
    ``scores.csv``. Recordings may be of any length, and transcripts imperfect.

    Parameters
    ----------
    lexicon : path or URL, optional
        Pronunciations that replace the model's. Those of words in neither are guessed.
    format : {"eaf", "srt", "vtt", "json"} or a list of them, optional
        More files to write about each recording.
    cues : {"line", "sentence"}
        Whether a subtitle holds a line of the transcript or a sentence.
    pause_label : str
        The label of pauses, which are otherwise empty intervals.
    strict : bool
        Trust the transcripts: place every phone of every word, however badly it fits.

    Returns
    -------
    Aligned
        Counts of what was aligned, and the utterances that may be wrong.

    Examples
    --------
    >>> dhmm.align("demo/model", "demo/test", "aligned").words
    142
    """
    output = Output.of(format, cues, pause_label)
    loaded, language = load_with_encoder(model, encoder), language and language_named(language)
    pronouncing = Pronouncing.read(lexicon, rules, phones, phone_map)
    keeping = Keeping.of(loaded, times_named(times))
    files = {"model": model, "corpus": corpus}
    job: dict[str, Any] = {name: locations.resolve(file) for name, file in files.items()}
    job["model"] = resolve_model(model)
    job |= {"pattern": pattern, "channel": channel}
    job |= {"tier": ", ".join(tier_names(tier))} if tier else {}
    with (
        open_engine(workers=workers, scheduler=scheduler, client=client) as engine,
        claim(out, "align", job, overwrite=overwrite) as claimed,
    ):
        listed = locations.join(claimed.location, UNKNOWN_WORDS)
        corrected = lexicon is not None and locations.resolve(lexicon) == listed
        mapped = locations.join(claimed.location, PHONE_MAP)
        taken_in = {UNKNOWN_WORDS} if corrected else set()
        taken_in |= {PHONE_MAP} if phone_map and locations.resolve(phone_map) == mapped else set()
        if edited := sorted(set(claimed.edited()) - taken_in):
            more = f" and {len(edited) - 1:,} more files" * (len(edited) > 1)
            cause = f"aligning again would undo the changes made to {edited[0]}{more}"
            raise InputError(cause, file=out, remedy="Choose another folder, or pass --overwrite.")
        needs = partial(forecast.for_aligning, gaussians=loaded.emissions.n_components)
        found = _corpus_to_align(
            corpus, workers=engine, pattern=pattern, channel=channel, tier=tier
        )
        store = store_for(found, loaded.front_end, engine, claimed.store, needs=needs)
        store = in_own_units(store, loaded, engine, claimed.work)
        borrowed = borrowing(loaded, pronouncing, store.vocabulary, own_symbols=is_built_in(model))
        loaded, given = borrowed.model, borrowed.entries
        words, unknown = lexicon_for(store.vocabulary, loaded.lexicon, given, language=language)
        require_known_words(store.utterances(), words, file=store.corpus)
        loaded = replace(loaded, front_end=store.front_end, lexicon=words, history=())
        loaded = loaded.with_parts(keeping)
        names = chain(file_names(store.utterances(), output), [PHONE_MAP] * bool(borrowed.heard_as))
        claimed.announce(name for name in names if name not in taken_in)
        written = AlignedFiles(claimed, loaded.topology.units[0], output)
        skipped, guesses = [*store.skipped], [*found.guesses] if isinstance(found, Corpus) else []
        if turns := _align_store(store, loaded, engine, claimed, written, strict):
            turns, heard = with_own_voices(turns)
            placed = Corpus("turns", store.corpus or store.location, tuple(turns), ())
            again = store_for(
                placed, loaded.front_end, engine, locations.join(claimed.work, "turns")
            )
            _align_store(again, loaded, engine, claimed, written, strict)
            skipped, guesses = [*skipped, *again.skipped], [*guesses, *heard]
        skipped += written.skipped
        if written.is_empty:
            raise nothing_usable(store.corpus, skipped)
        totals = written.write(skipped, engine)
        written.write_unknown_words(unknown, read_text(listed) if corrected else "")
        if borrowed.heard_as:
            locations.write_bytes(mapped, borrowed.map_text().encode())
        claimed.finish()
    return Aligned(
        out=claimed.location,
        recordings=totals.n_recordings,
        utterances=totals.n_utterances,
        seconds=round(totals.seconds, 3),
        words=totals.n_words,
        doubtful_words=totals.n_doubtful_words,
        guessed={w.word: w.occurrences for w in unknown if w.guesses and not w.readings},
        numbers={each.word: each.occurrences for each in unknown if each.readings},
        unknown={each.word: each.occurrences for each in unknown if not each.guesses},
        heard_as=borrowed.heard_as,
        kept=written.n_kept,
        not_kept=written.n_not_kept,
        flagged=tuple(totals.flagged),
        skipped=tuple(skipped),
        formats=output.extensions,
        marks={mark: totals.marks[mark] for mark in MARKS},
        guesses=tuple(f"{file}: {clause}" for file, clause in guesses),
    )


def _corpus_to_align(location: Location, **reading: Any) -> Corpus | Store:
    """Subtitles are heard again, with what lies between them, even if a store has their frames."""
    found = open_corpus(location, **reading)
    if isinstance(found, Store) and any(each.is_rough for each in found.utterances()):
        utterances = Spool(found.utterances())
        found = Corpus("store", found.corpus or found.location, utterances, found.skipped)
    return with_rough_times_joined(found, ALIGNING_REACH) if isinstance(found, Corpus) else found


def _align_store(
    store: Store, model: Model, engine: Engine, claimed: Claim, written: AlignedFiles, strict: bool
) -> list[Utterance]:
    """Align a store. Of an utterance that has turns, those are given back with their times."""
    turns: list[Utterance] = []
    for part in map_resumably(
        engine, partial(align_partition, strict=strict), store.partitions, model, AlignedPartition,
        locations.join(claimed.work, f"timed-{digest([model, strict])}"), name="Aligning",
    ):  # fmt: skip
        claimed.check()
        turns += part.turns
        written.add(part)
    return turns

"""Train several recipes on the same folds, and test them under the same noise."""

import os
import warnings
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any

import msgspec

from dhmm import locations, progress
from dhmm.commands.arguments import documented
from dhmm.commands.decode import task_for
from dhmm.commands.printing import skipped_lines
from dhmm.commands.train import (
    Units,
    kind_of_units,
    open_corpus,
    require_few_whole_words,
    with_whole_lexicon,
)
from dhmm.commands.training_words import training_lexicon
from dhmm.comparison.design import Design
from dhmm.comparison.folds import speaker_folds
from dhmm.comparison.results import ComparedRow, Results, Setting
from dhmm.comparison.runs import Workplace, run_job
from dhmm.comparison.stores import Stores
from dhmm.comparison.tables import csv_files, write_dataset
from dhmm.corpus.noise import Noise
from dhmm.corpus.reading import Corpus, require_transcripts
from dhmm.engine import open_engine
from dhmm.errors import DhmmWarning, InputError, Skipped
from dhmm.formats.lexicon import Entry, read_lexicon
from dhmm.jobs.claim import claim
from dhmm.locations import Location
from dhmm.models.model import Model
from dhmm.persistence import digest
from dhmm.search.task import GRAMMARS, Task
from dhmm.store.batch import speaker_of
from dhmm.store.store import Store
from dhmm.training.recipe import load_recipe
from dhmm.training.with_encoder import encoder_named


class Compared(msgspec.Struct, frozen=True, kw_only=True):
    """What ``compare`` found.

    Attributes
    ----------
    out : str
        The folder of the results.
    files : tuple of str
        What was written in it.
    folds : tuple of tuple of str
        The speakers that each fold tested.
    rows : tuple of ComparedRow
        The results of each recipe in each condition.
    skipped : tuple of Skipped
        The utterances that could not be used.
    """

    out: str
    files: tuple[str, ...]
    folds: tuple[tuple[str, ...], ...]
    rows: tuple[ComparedRow, ...]
    skipped: tuple[Skipped, ...]

    def __str__(self) -> str:
        table: dict[str, dict[str, str]] = {}
        for row in self.rows:
            setting = Setting(row.recipe, row.states, row.snr)
            cell = f"{row.accuracy:.1f} ({row.accuracy_low:.1f}-{row.accuracy_high:.1f})"
            cells = table.setdefault(setting.system, {"training": f"{row.training_seconds:.1f} s"})
            cells[setting.condition] = cell
        heads = [*next(iter(table.values()))]
        heads = [*heads[1:], heads[0]]
        lines = [
            ["recipe", *heads],
            *([name, *map(row.__getitem__, heads)] for name, row in table.items()),
        ]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        aligned = [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])
            for name, *rest in lines
        ]
        folds = f" in {len(self.folds)} folds" * (len(self.folds) > 1)
        title = f"Word accuracy, % (95 % interval), on {self.rows[0].words:,} words{folds}"
        written = f"Written in {self.out}: {', '.join(self.files)}"
        return "\n".join([title, "", *aligned, "", written, *skipped_lines(self.skipped)])


@documented
def compare(
    corpus: Location,
    out: Location,
    *,
    recipes: Sequence[Location] = ("auto",),
    states: Sequence[int] = (),
    snrs: Sequence[float] = (),
    noise: Location | None = None,
    folds: int | None = None,
    test: Location | None = None,
    seed: int = 0,
    lexicon: Location | None = None,
    units: Units | None = None,
    lm: Location | None = None,
    grammar: Location | None = None,
    encoder: Location | None = None,
    pattern: str | None = None,
    channel: int | None = None,
    workers: int | None = None,
    scheduler: Location | None = None,
    client: Any = None,
    overwrite: bool = False,
) -> Compared:
    """Train several recipes on the same folds of speakers, and test them clean and in noise.

    It writes CSV tables, plots and ``results.zarr``, an xarray Dataset. After an interruption, the
    same call does only what is left.

    Parameters
    ----------
    recipes : list of str or path
        The recipes to compare, as names or TOML files.
    states : list of int
        Each recipe is trained with each of these numbers of states for a unit, in place of its own.
    snrs : list of float
        Signal-to-noise ratios in decibels, at which each model is also tested.
    noise : path or URL, optional
        An audio file to add, in place of white noise.
    folds : int, optional
        The number of folds, which share no speaker. The default is one for each of up to eight
        speakers, and otherwise five.
    test : path or URL, optional
        A corpus to test on, in place of folds.
    encoder : str or path, optional
        A pretrained speech encoder whose frames are the features: its name on the Hugging Face
        Hub, such as ``"facebook/wav2vec2-base-960h"``, or its folder. It needs the extra
        ``encoders``. Every recipe gets it.
    seed : int
        The seed of the folds and of the noise.

    Returns
    -------
    Compared
        The word accuracy of each recipe in each condition.

    Examples
    --------
    >>> found = dhmm.compare("demo/train", "compared", recipes=["mono"], test="demo/test")
    >>> [(row.recipe, row.words) for row in found.rows]
    [('mono', 142)]
    """
    from dhmm.comparison.plots import png_files

    listed = [recipes] if isinstance(recipes, str | os.PathLike) else recipes
    names = list(dict.fromkeys(map(str, listed)))
    _check(names, states, snrs, noise, folds, test, seed)
    file = None if noise is None else locations.resolve(noise)
    conditions = {None: None} | {float(snr): Noise(float(snr), file, seed) for snr in snrs}
    entries = [] if lexicon is None else read_lexicon(lexicon)
    files = {"corpus": corpus, "test": test, "noise": noise, "lexicon": lexicon, "lm": lm}
    files["grammar"] = None if grammar in GRAMMARS else grammar
    job: dict[str, Any] = {name: each and locations.resolve(each) for name, each in files.items()}
    job |= {"recipes": names, "states": list(states), "snrs": list(conditions)[1:], "units": units}
    job |= {"folds": folds, "seed": seed, "pattern": pattern, "channel": channel}
    job["grammar"] = job["grammar"] or grammar
    named = encoder_named(encoder)
    job |= {"encoder": named.digest} if named else {}
    with open_engine(workers=workers, scheduler=scheduler, client=client) as engine:
        trained = open_corpus(corpus, pattern=pattern, channel=channel)
        tested = trained if test is None else open_corpus(test, pattern=pattern, channel=channel)
        for each in (trained, tested):
            if isinstance(each, Corpus):
                require_transcripts(each)
        kind = kind_of_units(units, trained, has_lexicon=bool(entries))
        if kind == "labels" or grammar == "phones":
            cause = "compare counts words, and these models would recognise phones"
            raise InputError(
                cause, remedy="Give a --lexicon or --units words, and a grammar of words."
            )
        if isinstance(trained, Corpus):
            require_few_whole_words(trained, kind)
        groups = [] if test else _folds(trained, folds, seed)
        with claim(out, "compare", job, overwrite=overwrite) as claimed:
            stores = Stores(claimed.store, engine)
            words_of = partial(training_lexicon, kind, entries=entries, file=lexicon)
            design = Design(trained, tested, groups, conditions, kind, words_of, stores, named)
            jobs = [
                each for name in names for each in design.jobs(name, list(dict.fromkeys(states)))
            ]
            make_task = partial(
                _task, entries=entries, file=lexicon, lm=job["lm"], grammar=job["grammar"]
            )
            key = digest([job["grammar"], make_task(jobs[0].blank).digest])
            place = Workplace(locations.join(claimed.store, "runs"), make_task, key)
            engine.require_visible(locations.join(claimed.location, ".dhmm"))
            outcomes = []
            with progress.bar(f"Training and testing {len(jobs):,} models", len(jobs)) as bar:
                for finished in engine.map(run_job, jobs, place, name="compare"):
                    outcomes += finished
                    bar.advance()
            results = Results(outcomes)
            rows = tuple(results.rows())
            claimed.check()
            written = {name: text.encode() for name, text in csv_files(results).items()}
            written |= png_files(results)
            for name, content in written.items():
                locations.write_bytes(locations.join(claimed.location, name), content)
            write_dataset(results, locations.join(claimed.location, "results.zarr"))
            claimed.finish(keep_work=True)
    used = [jobs[0].training, jobs[0].tests[None].store]
    return Compared(
        out=claimed.location,
        files=(*written, "results.zarr"),
        folds=tuple(groups),
        rows=rows,
        skipped=tuple(dict.fromkeys(each for store in used for each in store.skipped)),
    )


def _check(
    names: list[str],
    states: Sequence[int],
    snrs: Sequence[float],
    noise: Location | None,
    folds: int | None,
    test: Location | None,
    seed: int,
) -> None:
    if not names:
        raise InputError("there is no recipe to compare", remedy="Name one with --recipe.")
    for name in names:
        load_recipe(name)
    if min(states, default=1) < 1 or seed < 0:
        raise InputError("states must be 1 or more, and the seed 0 or more")
    if noise is not None and not snrs:
        raise InputError("--noise needs a signal-to-noise ratio", remedy="Add one, as in --snr 10.")
    if folds is not None and test is not None:
        raise InputError("--folds and --test exclude one another", remedy="Give one of them.")


def _folds(corpus: Corpus | Store, count: int | None, seed: int) -> list[tuple[str, ...]]:
    utterances = tuple(corpus.utterances()) if isinstance(corpus, Store) else corpus.utterances
    if unnamed := sum(not each.speaker for each in utterances):
        message = (
            f"{unnamed:,} utterances have no speaker, so a voice may be in two folds. "
            "Name speakers with utt2spk or --pattern."
        )
        warnings.warn(message, DhmmWarning, stacklevel=3)
    return speaker_folds(Counter(map(speaker_of, utterances)), count, seed)


def _task(model: Model, *, entries: list[Entry], file: Location | None, **listening: Any) -> Task:
    """As ``decode`` would have it, after ``train`` has added the rest of the lexicon."""
    return task_for(with_whole_lexicon(model, entries, file=file), **listening)

"""Train several recipes on the same folds, and test them under the same noise."""

import os
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import msgspec

from dhmm import locations, progress
from dhmm.commands.decode import task_for
from dhmm.commands.info import skipped_lines
from dhmm.commands.train import (
    Units,
    kind_of_units,
    open_corpus,
    training_lexicon,
    with_whole_lexicon,
)
from dhmm.comparison.folds import speaker_folds
from dhmm.comparison.results import Results, Setting
from dhmm.comparison.runs import Job, Test, Workplace, run_job
from dhmm.comparison.stores import Stores
from dhmm.comparison.tables import csv_files, write_dataset
from dhmm.corpus.conditions import original_speaker
from dhmm.corpus.noise import Noise
from dhmm.corpus.reading import Corpus, require_transcripts
from dhmm.corpus.utterance import Utterance
from dhmm.engine import open_engine
from dhmm.errors import DhmmWarning, InputError, Skipped
from dhmm.formats.lexicon import Entry, read_lexicon
from dhmm.graphs.lexicon import Kind
from dhmm.jobs.claim import claim
from dhmm.locations import Location
from dhmm.models.model import Model
from dhmm.persistence import digest
from dhmm.search.task import GRAMMARS, Task
from dhmm.store.batch import speaker_of
from dhmm.store.store import Store
from dhmm.training.recipe import Recipe, load_recipe
from dhmm.training.trainer import blank_model


class ComparedRow(msgspec.Struct, frozen=True, kw_only=True):
    """One recipe in one condition, over all folds. Accuracies are percentages."""

    recipe: str
    states: int | None
    snr: float | None
    words: int
    accuracy: float
    accuracy_low: float
    accuracy_high: float
    training_seconds: float
    testing_seconds: float


class Compared(msgspec.Struct, frozen=True, kw_only=True):
    """What ``compare`` found. ``folds`` lists the speakers that each one tested."""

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
    pattern: str | None = None,
    channel: int | None = None,
    workers: int | None = None,
    scheduler: Location | None = None,
    client: Any = None,
    overwrite: bool = False,
) -> Compared:
    """Write CSV tables, plots and ``results.zarr``, an xarray Dataset.

    Each recipe is trained with each number of ``states`` on folds that share no speaker, or once if
    there is a ``test`` corpus. It is tested clean and at each of ``snrs``, in white noise or that
    of the file ``noise``. The same call, after an interruption, does only what is left.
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
        groups = [] if test else _folds(trained, folds, seed)
        with claim(out, "compare", job, overwrite=overwrite) as claimed:
            stores = Stores(claimed.store, engine)
            design = _Design(trained, tested, groups, conditions, kind, entries, lexicon, stores)
            jobs = [
                each for name in names for each in design.jobs(name, list(dict.fromkeys(states)))
            ]
            make_task = partial(
                _task, entries=entries, file=lexicon, lm=job["lm"], grammar=job["grammar"]
            )
            key = digest([job["grammar"], make_task(jobs[0].blank).content()])
            place = Workplace(locations.join(claimed.store, "runs"), make_task, key)
            engine.require_visible(locations.join(claimed.location, ".dhmm"))
            outcomes = []
            with progress.bar(f"Training and testing {len(jobs):,} models", len(jobs)) as bar:
                for finished in engine.map(run_job, jobs, place, name="compare"):
                    outcomes += finished
                    bar.advance()
            results = Results(outcomes)
            rows = tuple(_rows(results))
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
        raise InputError("--noise needs a level", remedy="Add one, as in --snr 10.")
    if folds is not None and test is not None:
        raise InputError("--folds and --test exclude one another", remedy="Give one of them.")


def _utterances(corpus: Corpus | Store) -> Sequence[Utterance]:
    return tuple(corpus.utterances()) if isinstance(corpus, Store) else corpus.utterances


def _folds(corpus: Corpus | Store, count: int | None, seed: int) -> list[tuple[str, ...]]:
    utterances = _utterances(corpus)
    if unnamed := sum(not each.speaker for each in utterances):
        message = (
            f"{unnamed:,} utterances have no speaker, so a voice may be in two folds. "
            "Name speakers with utt2spk or --pattern."
        )
        warnings.warn(message, DhmmWarning, stacklevel=3)
    return speaker_folds(Counter(map(speaker_of, utterances)), count, seed)


@dataclass(frozen=True)
class _Design:
    """What every recipe is put through. Without ``groups`` of speakers, there is one fold."""

    trained: Corpus | Store
    tested: Corpus | Store
    groups: list[tuple[str, ...]]
    conditions: dict[Any, Noise | None]
    kind: Kind
    entries: list[Entry]
    lexicon: Location | None
    stores: Stores

    def jobs(self, name: str, states: list[int]) -> Iterator[Job]:
        recipe = load_recipe(name, kind=self.kind)
        whole = self.stores.of(self.trained, recipe.front_end, copies=recipe.noise)
        tests = {
            snr: self.stores.of(self.tested, whole.front_end, noise=noise)
            for snr, noise in self.conditions.items()
        }
        for count in [*states] if states else (None,):
            stages = _with_states(recipe, count, self.kind)
            for fold, group in enumerate(map(set, self.groups or [()])):
                others = [each for each in whole.speakers if original_speaker(each) not in group]
                training = whole.select(others) if group else whole
                if not training.partitions:
                    raise InputError(f"fold {fold + 1} has no usable utterance to train on")
                words = training_lexicon(self.kind, training, self.entries, file=self.lexicon)[0]
                parts = {snr: self._test(store, group) for snr, store in tests.items()}
                blank = blank_model(recipe, training, words)
                yield Job(Setting(name, count), fold, stages, blank, training, parts)

    def _test(self, store: Store, group: set[str]) -> Test:
        skipped = {each.utterance for each in store.skipped}
        lost = {
            each.id: each.words or ()
            for each in (self.tested.utterances if isinstance(self.tested, Corpus) else ())
            if each.id in skipped and (not group or speaker_of(each) in group)
        }
        return Test(store.select(group) if group else store, lost)


def _with_states(recipe: Recipe, count: int | None, kind: Kind) -> tuple[Any, ...]:
    if count is None:
        return recipe.stages
    setting = "word_states" if kind == "words" else "states"
    if not any(hasattr(stage, setting) for stage in recipe.stages):
        cause = f"no stage has the setting {setting}"
        raise InputError(cause, file=recipe.name, remedy="Leave out --states.")
    return tuple(
        msgspec.structs.replace(stage, **{setting: count}) if hasattr(stage, setting) else stage
        for stage in recipe.stages
    )


def _task(model: Model, *, entries: list[Entry], file: Location | None, **listening: Any) -> Task:
    """As ``decode`` would have it, after ``train`` has added the rest of the lexicon."""
    return task_for(with_whole_lexicon(model, entries, file=file), **listening)


def _rows(results: Results) -> Iterator[ComparedRow]:
    for setting, measures in results.measures.items():
        accuracy, folds = measures.accuracy, results.folds[setting]
        if not accuracy.cases:
            raise InputError(
                "no tested utterance has a transcript", remedy="Give them their words."
            )
        value, low, high = (round(100 * (share or 0.0), 3) for share in accuracy[:3])
        yield ComparedRow(
            recipe=setting.recipe,
            states=setting.states,
            snr=setting.snr,
            words=accuracy.cases,
            accuracy=value,
            accuracy_low=low,
            accuracy_high=high,
            training_seconds=round(sum(each.training_seconds for each in folds), 3),
            testing_seconds=round(sum(each.testing_seconds for each in folds), 3),
        )

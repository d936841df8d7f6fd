"""A comparison's results as CSV files and as an xarray Dataset."""

from typing import Any

import numpy as np

from dhmm import locations
from dhmm.comparison.results import WORD_MEASURES, Results, Setting
from dhmm.formats.tables import table_text
from dhmm.formats.zarr_groups import writing_group
from dhmm.scoring.confusion import Estimate

FORMAT_VERSION = 1

_SETTING = ("recipe", "states", "snr")
_OVERALL = ("accuracy", "confidence_ratio", "error_ratio")
_BOUNDS = ("", "_low", "_high")


def csv_files(results: Results) -> dict[str, str]:
    """The text of each file, by its name."""
    summary, words, folds, trials = [], [], [], []
    for setting, measures in results.measures.items():
        key = [setting.recipe, setting.states, setting.snr]
        overall = _cells([getattr(measures, name) for name in _OVERALL])
        summary.append([*key, measures.accuracy.cases, *overall])
        for i, word in enumerate(results.words):
            estimates = [measures.by_word[name][i] for name in WORD_MEASURES]
            words.append([*key, word, estimates[0].cases, *_cells(estimates)])
        accuracies = results.fold_accuracies(setting)
        for each, accuracy in zip(results.folds[setting], accuracies, strict=True):
            folds.append([*key, each.fold, accuracy, each.training_seconds, each.testing_seconds])
            trials += [
                [*key, each.fold, trial.utterance, trial.said, trial.found, trial.margin]
                for trial in each.trials
            ]
    tables: dict[str, tuple[list[str], list[Any]]] = {
        "summary.csv": (["words", *_headings(_OVERALL)], summary),
        "words.csv": (["word", "count", *_headings(WORD_MEASURES)], words),
        "folds.csv": (["fold", "accuracy", "training_seconds", "testing_seconds"], folds),
        "trials.csv": (["fold", "utterance", "said", "found", "margin"], trials),
    }
    return {name: table_text([*_SETTING, *head], rows) for name, (head, rows) in tables.items()}


def _headings(names: tuple[str, ...]) -> list[str]:
    return [name + bound for name in names for bound in _BOUNDS]


def _cells(estimates: list[Estimate]) -> list[float | None]:
    return [None if cell is None else round(cell, 6) for each in estimates for cell in each[:3]]


def dataset(results: Results) -> Any:
    """Indexed by recipe, states (0 for the recipe's own) and snr (infinite for no noise)."""
    import xarray

    def place(setting: Setting) -> tuple[str, int, float]:
        return setting.recipe, setting.states or 0, np.inf if setting.snr is None else setting.snr

    settings = {place(setting): setting for setting in results.measures}
    axes = [list(dict.fromkeys(values)) for values in zip(*settings, strict=True)]
    words = np.array(results.words, object)
    coordinates = {
        "recipe": np.array(axes[0], object),
        "states": axes[1],
        "snr": np.array(axes[2], float),
        "fold": [each.fold for each in next(iter(results.folds.values()))],
        "word": words,
        "found": words,
        "bound": np.array(["value", "low", "high"], object),
    }
    variables: dict[str, tuple[tuple[str, ...], Any]] = {}
    for key, setting in settings.items():
        index = tuple(axis.index(value) for axis, value in zip(axes, key, strict=True))
        for name, (dimensions, values) in _variables(results, setting).items():
            if name not in variables:
                shape = [len(coordinates[axis]) for axis in (*_SETTING, *dimensions)]  # type: ignore[arg-type]
                variables[name] = ((*_SETTING, *dimensions), np.full(shape, np.nan))
            variables[name][1][index] = np.array(values, float)
    return xarray.Dataset(variables, coordinates, {"format_version": FORMAT_VERSION})


def _variables(results: Results, setting: Setting) -> dict[str, tuple[tuple[str, ...], Any]]:
    measures, folds = results.measures[setting], results.folds[setting]
    return {
        "accuracy": (("bound",), measures.accuracy[:3]),
        "fold_accuracy": (("fold",), results.fold_accuracies(setting)),
        "training_seconds": (("fold",), [each.training_seconds for each in folds]),
        "testing_seconds": (("fold",), [each.testing_seconds for each in folds]),
        "confusion": (("word", "found"), measures.confusion.counts),
        "missed": (("word",), measures.confusion.missed),
        "inserted": (("found",), measures.confusion.inserted),
        **{
            name: (("word", "bound"), [estimate[:3] for estimate in estimates])
            for name, estimates in measures.by_word.items()
        },
    }


def write_dataset(results: Results, location: str) -> None:
    """As a Zarr group, in place of any that is there."""
    locations.remove(location)
    with writing_group(location) as store:
        dataset(results).to_zarr(store, zarr_format=3, consolidated=False)

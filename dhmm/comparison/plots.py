"""The pictures of a comparison."""

import io
import warnings
from collections.abc import Iterator

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dhmm.arrays import Array
from dhmm.comparison.results import Results, Setting
from dhmm.scoring.confusion import Estimate

_MOST_WORDS_NAMED = 40
_MARKERS = "osD^vPX"


def png_files(results: Results) -> dict[str, bytes]:
    """The content of each file, by its name."""
    files = {}
    with matplotlib.rc_context({"text.parse_math": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for name, figure in _figures(results):
            buffer = io.BytesIO()
            figure.savefig(buffer, format="png", dpi=110)
            files[name] = buffer.getvalue()
    return files


def _figures(results: Results) -> Iterator[tuple[str, Figure]]:
    yield "accuracy.png", _accuracy(results)
    yield "confusion.png", _confusions(results)
    yield "hit-rates.png", _by_word(results, "false_alarm_rate", "hit_rate", "")
    if any(measures.confidence_ratio.cases for measures in results.measures.values()):
        yield "ratios.png", _by_word(results, "error_ratio", "confidence_ratio", " (log10)")


def _grouped(results: Results, field: str) -> dict[str, list[Setting]]:
    groups: dict[str, list[Setting]] = {}
    for setting in results.measures:
        groups.setdefault(getattr(setting, field), []).append(setting)
    return groups


def _values(estimates: list[Estimate]) -> Array:
    """The values, the lower ends and the upper ends, with NaN for what is undefined."""
    return np.array([estimate[:3] for estimate in estimates], float).T


def _accuracy(results: Results) -> Figure:
    systems, conditions = _grouped(results, "system"), _grouped(results, "condition")
    height = 4.5 if len(conditions) > 1 else 1.2 + 0.35 * len(systems)
    figure = Figure(figsize=(8, height), layout="constrained")
    axes, label = figure.add_subplot(), "Word accuracy, % (95 % interval)"
    for i, (system, settings) in enumerate(systems.items()):
        value, low, high = 100 * _values([results.measures[each].accuracy for each in settings])
        errors, marker = np.array([value - low, high - value]), _MARKERS[i % len(_MARKERS)]
        if len(conditions) > 1:
            axes.errorbar(list(conditions), value, errors, marker=marker, capsize=3, label=system)
        else:
            axes.errorbar(value, [system], xerr=errors, marker=marker, capsize=3)
    if len(conditions) > 1:
        axes.set(xlabel="Signal-to-noise ratio", ylabel=label)
        figure.legend(loc="outside right upper")
    else:
        axes.set(xlabel=label, ylim=(len(systems) - 0.5, -0.5))
    axes.grid(alpha=0.3)
    return figure


def _panels(count: int, side: float) -> tuple[Figure, list[Axes]]:
    columns = min(count, 2 if count == 4 else 3)
    rows = -(-count // columns)
    figure = Figure(figsize=(side * columns + 1.5, side * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def _confusions(results: Results) -> Figure:
    """Each system's matrix in the first condition, for the words most often mistaken."""
    settings = next(iter(_grouped(results, "condition").values()))
    matrices = [results.measures[setting].confusion.counts for setting in settings]
    mistakes = sum(each.sum(axis=0) + each.sum(axis=1) - 2 * each.diagonal() for each in matrices)
    shown = np.sort(np.argsort(-mistakes, kind="stable")[:_MOST_WORDS_NAMED])
    names = [results.words[i][:20] for i in shown]
    figure, panels = _panels(len(settings), max(4.0, 0.22 * len(shown)))
    for axes, setting, matrix in zip(panels, settings, matrices, strict=True):
        counts = matrix[np.ix_(shown, shown)]
        shade = np.sqrt(counts / np.maximum(matrix[shown].sum(axis=1, keepdims=True), 1))
        axes.imshow(shade, cmap="Blues", vmin=0, vmax=1)
        for said, found in zip(*np.nonzero(counts), strict=True):
            colour = "white" if shade[said, found] > 0.6 else "black"
            text = str(counts[said, found])
            axes.text(found, said, text, ha="center", va="center", size=7, color=colour)
        axes.set_xticks(range(len(shown)), names, rotation=90 * (max(map(len, names)) > 2))
        axes.set_yticks(range(len(shown)), names)
        axes.set(title=f"{setting.system}, {setting.condition}", xlabel="Found", ylabel="Said")
    return figure


def _by_word(results: Results, across: str, up: str, unit: str) -> Figure:
    """One measure against another: a panel a condition, a colour a system, a point a word."""
    conditions = _grouped(results, "condition")
    figure, panels = _panels(len(conditions), 4.0)
    for axes, (condition, settings) in zip(panels, conditions.items(), strict=True):
        for i, setting in enumerate(settings):
            x, y = (_values(results.measures[setting].by_word[name])[0] for name in (across, up))
            x = np.nan_to_num(x)  # A word that was never mistaken has no error ratio.
            axes.scatter(x, y, s=18, marker=_MARKERS[i % len(_MARKERS)], label=setting.system)
            if len(settings) * len(x) <= _MOST_WORDS_NAMED:
                for word, *point in zip(results.words, x, y, strict=True):
                    offset = {"xytext": (3, 3), "textcoords": "offset points"}
                    axes.annotate(word[:20], tuple(point), size=7, **offset)  # type: ignore[arg-type]
        xlabel, ylabel = (name.replace("_", " ").capitalize() + unit for name in (across, up))
        axes.set(title=condition, xlabel=xlabel, ylabel=ylabel)
        axes.locator_params(nbins=5)
        axes.grid(alpha=0.3)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper")
    return figure

"""Plots of a diagnosis."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from dhmm.errors import InputError
from dhmm.graphs.segment_graphs import implied_durations
from dhmm.markup import printable
from dhmm.models.durations import Durations, DurationStatistics
from dhmm.reporting.diagnosis import Diagnosis
from dhmm.reporting.figures import BLUE, GREY, RED, Plot, plain

_COLUMNS, _DURATIONS_SHOWN, _CONFUSIONS_SHOWN = 4, 12, 50


def plot_durations(diagnosis: Diagnosis, *, units: Sequence[str] | None = None) -> Figure:
    """Plot how long units lasted, beside a gamma fit and what the model's transitions imply.

    Parameters
    ----------
    diagnosis : Diagnosis
        The result of ``diagnose``.
    units : list of str, optional
        The units to show. The default is the twelve commonest.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> diagnosis = dhmm.diagnose("demo/model", "demo/test")
    >>> figure = dhmm.plot_durations(diagnosis, units=["ay", "n"])
    """
    model = diagnosis.model
    assert model is not None
    totals: Counter[str] = Counter()
    for (unit, _), count in diagnosis.durations.items():
        totals[unit] += count
    units = _chosen(units, totals, _DURATIONS_SHOWN)
    columns = min(len(units), _COLUMNS)
    rows, milliseconds = -(-len(units) // columns), 1000 * model.front_end.frame_shift
    figure = Plot((max(2.5 * columns, 5), 0.7 + 1.6 * rows), layout="constrained")
    for place, unit in enumerate(units, 1):
        lengths = {n: count for (name, n), count in diagnosis.durations.items() if name == unit}
        seen = np.repeat(list(lengths), list(lengths.values()))
        frames = np.arange(1, 1.3 * np.percentile(seen, 99) + 2, dtype=np.int64)
        statistics = DurationStatistics.of(np.zeros_like(seen), seen, 1)
        shares = np.bincount(seen, minlength=len(frames) + 1)[frames] / len(seen)
        gamma = np.exp(Durations.fit(statistics).log_probability(0, frames))
        implied = implied_durations(model.topology, len(frames))[model.topology.units.index(unit)]
        axes = plain(figure.add_subplot(rows, columns, place))
        edges = (np.arange(len(frames) + 1) + 0.5) * milliseconds
        axes.stairs(shares, edges, fill=True, color=GREY, alpha=0.35, label="aligned")
        axes.plot(frames * milliseconds, gamma, color=BLUE, label="gamma fit")
        axes.plot(frames * milliseconds, implied, "--", color=RED, label="implied by the HMM")
        axes.set_title(f"{printable(unit)} ({len(seen):,})", fontsize=9, parse_math=False)
        axes.set(yticks=[], xlim=(0, edges[-1]))
        axes.spines["left"].set_visible(False)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper right", ncols=3, frameon=False
    )
    figure.supxlabel("duration (ms)", fontsize=10)
    return figure


def plot_confusions(diagnosis: Diagnosis, *, units: Sequence[str] | None = None) -> Figure:
    """Plot what each unit was recognised as.

    Parameters
    ----------
    diagnosis : Diagnosis
        The result of ``diagnose``.
    units : list of str, optional
        The units to show. The default is the fifty commonest.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> figure = dhmm.plot_confusions(dhmm.diagnose("demo/model", "demo/test"))
    """
    totals: Counter[str] = Counter()
    for (said, _), count in diagnosis.confusions.items():
        if said is not None:
            totals[said] += count
    names = _chosen(units, totals, _CONFUSIONS_SHOWN)
    names = names if units else sorted(names)
    columns: list[str | None] = [*names, None]
    shares = np.array([[diagnosis.confusions[a, b] / totals[a] for b in columns] for a in names])
    side = min(3 + 0.14 * len(names), 9)
    figure = Plot((side + 1, side), layout="constrained")
    axes = figure.subplots()
    mesh = axes.imshow(100 * shares, "Blues", norm=PowerNorm(0.5, 0, 100), interpolation="none")
    labels = list(map(printable, names))
    axes.set_xticks(range(len(columns)), [*labels, "(deleted)"], rotation=90, parse_math=False)
    axes.set_yticks(range(len(names)), labels, parse_math=False)
    axes.tick_params(labelsize=8, length=0)
    axes.set(xlabel="recognised", ylabel="said")
    figure.colorbar(mesh, shrink=0.6, ticks=[0, 1, 5, 20, 50, 100], label="% of what was said")
    return figure


def _chosen(units: Sequence[str] | None, totals: Counter[str], most: int) -> list[str]:
    if not totals:
        raise InputError("no utterance could be aligned, so there is nothing to plot")
    if absent := [unit for unit in units or () if unit not in totals]:
        remedy = f"Choose from: {' '.join(sorted(totals)[:100])}"
        raise InputError(f"the unit {absent[0]!r} does not occur", remedy=remedy)
    return list(units or sorted(totals, key=lambda unit: (-totals[unit], unit))[:most])

"""Plots of what a model records about its training."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dhmm.errors import InputError
from dhmm.markup import printable
from dhmm.models.fit import Fit
from dhmm.models.model import Model, Step
from dhmm.reporting.figures import BLUE, GREY, ORANGE, Plot, plain

_MOST_UNITS = 60
_NAMELESS = ("reestimate", "hold_out", "tune")


def passes_of(history: Sequence[Step]) -> list[Step]:
    """The steps that measured the likelihood."""
    return [step for step in history if step.log_likelihood is not None]


def training_figure(history: Sequence[Step]) -> Figure:
    """The log-likelihood and the model's size at each pass, by stage."""
    if not (bands := _bands(history)):
        raise InputError("the model has no record of its training")
    panels = _panels(bands)
    widths = [sum(len(band.passes) for band in panel) + 2 for panel in panels]
    figure = Plot((10, 4.2), layout="constrained")
    fits, sizes = figure.subplots(
        2, len(panels), sharex="col", squeeze=False, height_ratios=(5, 2), width_ratios=widths
    )
    for panel, fit, size in zip(panels, fits, sizes, strict=True):
        _draw_fit(plain(fit), panel, is_crowded=len(bands) > 4)
        _draw_size(plain(size), panel)
        size.set_ylim(0, 1.1 * max(1, *(step.n_components for step in passes_of(history))))
    fits[0].set_ylabel("log-likelihood a frame")
    sizes[0].set_ylabel("size")
    sizes[0].legend(frameon=False, fontsize=8, loc="upper left", ncols=2)
    figure.supxlabel("pass", fontsize=10)
    return figure


class _Band(NamedTuple):
    name: str
    first: int
    passes: list[Step]

    @property
    def numbers(self) -> range:
        return range(self.first, self.first + len(self.passes))

    @property
    def values(self) -> list[float]:
        return [step.log_likelihood or 0.0 for step in self.passes]


def _bands(history: Sequence[Step]) -> list[_Band]:
    """Runs of passes. Plain re-estimation is named after the stage that last changed the model."""
    bands: list[_Band] = []
    name = "start"
    for step in history:
        if step.stage not in _NAMELESS and not step.note.startswith("left out"):
            name = step.stage
        if step.log_likelihood is not None:
            if not bands or bands[-1].name != name:
                bands.append(_Band(name, bands[-1].numbers.stop if bands else 1, []))
            bands[-1].passes.append(step)
    return bands


def _panels(bands: list[_Band]) -> list[list[_Band]]:
    """New features shift the likelihood by more than any stage gains, and get their own scale."""
    gain = max(1.0, *(np.ptp(band.values) for band in bands))
    panels = [bands[:1]]
    for before, band in pairwise(bands):
        if abs(band.values[0] - before.values[-1]) > gain:
            panels.append([])
        panels[-1].append(band)
    return panels


def _draw_fit(axes: Axes, bands: list[_Band], *, is_crowded: bool) -> None:
    for number, band in enumerate(bands):
        axes.plot(band.numbers, band.values, "o-", color=BLUE, markersize=3)
        if number % 2:
            axes.axvspan(band.first - 0.5, band.numbers.stop - 0.5, color=GREY, alpha=0.1, lw=0)
    stages = axes.secondary_xaxis("top")
    names = [printable(band.name) for band in bands]
    slant: dict[str, Any] = {"rotation": 30, "ha": "left"} if is_crowded else {}
    middles = [np.mean(band.numbers) for band in bands]
    stages.set_xticks(middles, names, fontsize=9, parse_math=False, **slant)
    stages.tick_params(length=0)
    stages.spines["top"].set_visible(False)


def _draw_size(axes: Axes, bands: list[_Band]) -> None:
    passes = [step for band in bands for step in band.passes]
    edges = np.arange(len(passes) + 1) + bands[0].first - 0.5
    for counts, name, colour in (
        ([step.n_components for step in passes], "components", ORANGE),
        ([step.n_emissions for step in passes], "states", GREY),
    ):
        axes.stairs(counts, edges, baseline=None, color=colour, linewidth=1.5, label=name)
    axes.set_xlim(edges[0], edges[-1])
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))


def occupancy_figure(model: Model) -> Figure:
    """The frames that each unit and each tied state was trained on."""
    if (fit := model.part(Fit)) is None:
        raise InputError("the model has no record of its training")
    topology = model.topology
    by_unit = np.array(
        [
            fit.occupancy[model.tying.emissions_under(np.arange(first, stop))].sum()
            for first, stop in zip(topology.first_state, topology.first_state[1:], strict=False)
        ]
    )
    order = np.argsort(-by_unit, kind="stable")
    order = order[by_unit[order] >= 1]
    title = "frames of each unit"
    if len(order) > _MOST_UNITS:
        half = _MOST_UNITS // 2
        title += f": the {half} commonest and rarest of {len(order):,}"
        order = np.r_[order[:half], order[-half:]]
    figure = Plot((10, 3.2), layout="constrained")
    units, states = map(plain, figure.subplots(1, 2, width_ratios=(5, 2)))
    units.bar(range(len(order)), by_unit[order], color=BLUE, log=True)
    names = [printable(topology.units[unit]) for unit in order]
    units.set_xticks(range(len(order)), names, rotation=90, parse_math=False)
    units.set_title(title, fontsize=10)
    units.margins(x=0.01)
    order = np.argsort(-fit.occupancy, kind="stable")
    order = order[fit.occupancy[order] >= 1]
    ranks, frames = np.arange(1, len(order) + 1), fit.occupancy[order]
    states.semilogy(ranks, frames, color=BLUE, label="frames")
    each = frames / np.diff(model.emissions.offsets)[order]
    states.semilogy(ranks, each, ".", color=ORANGE, markersize=3, label="frames a component")
    states.set_title("tied states, commonest first", fontsize=10)
    states.legend(frameon=False, fontsize=8)
    return figure

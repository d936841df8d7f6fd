"""Plots of what a model records about its training."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
from matplotlib.figure import Figure

from dhmm.errors import InputError
from dhmm.markup import printable
from dhmm.models.model import Model, Step
from dhmm.reporting.figures import BLUE, GREY, ORANGE, Plot, plain

_MOST_UNITS = 60


def passes_of(history: Sequence[Step]) -> list[Step]:
    """The steps that measured the likelihood."""
    return [step for step in history if step.log_likelihood is not None]


def training_figure(history: Sequence[Step]) -> Figure:
    """The log-likelihood and the model's size at each pass, by stage."""
    if not (passes := passes_of(history)):
        raise InputError("the model has no record of its training")
    figure = Plot((10, 4.2), layout="constrained")
    fit, size = map(plain, figure.subplots(2, sharex=True, height_ratios=(5, 2)))
    first, middles, names = 1, [], []
    for number, (stage, group) in enumerate(groupby(passes, lambda step: step.stage)):
        values = [step.log_likelihood or 0.0 for step in group]
        numbers = np.arange(first, first + len(values))
        fit.plot(numbers, values, "o-", color=BLUE, markersize=3)
        for axes in (fit, size) if number % 2 else ():
            axes.axvspan(first - 0.5, numbers[-1] + 0.5, color=GREY, alpha=0.1, linewidth=0)
        middles.append(numbers.mean())
        names.append(printable(stage))
        first += len(values)
    stages = fit.secondary_xaxis("top")
    slant = {"rotation": 30, "ha": "left"} if len(names) > 5 else {}
    stages.set_xticks(middles, names, fontsize=9, parse_math=False, **slant)
    stages.tick_params(length=0)
    stages.spines["top"].set_visible(False)
    fit.set_ylabel("log-likelihood a frame")
    numbers = np.arange(1, first)
    for counts, name, colour in (
        ([step.n_components for step in passes], "components", ORANGE),
        ([step.n_emissions for step in passes], "states", GREY),
    ):
        size.step(numbers, counts, where="mid", color=colour, label=name)
    size.legend(frameon=False, fontsize=8, loc="upper left", ncols=2)
    size.set(xlabel="pass", ylabel="size", xlim=(0.5, first - 0.5), ylim=(0, None))
    size.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return figure


def occupancy_figure(model: Model) -> Figure:
    """The frames that each unit and each tied state was trained on."""
    if (fit := model.parts.get("fit")) is None:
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

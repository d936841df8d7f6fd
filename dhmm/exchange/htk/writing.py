"""A topology, a tying and emissions as HTK's physical models and its list of logical names."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.emissions.family import Emissions
from dhmm.emissions.full import FullMixtures
from dhmm.exchange.htk.dictionary import symbol_names
from dhmm.exchange.htk.reading import System
from dhmm.formats.htk_models import Gaussian, Hmm, State
from dhmm.graphs.tying import BEGIN, END, INSIDE, POSITION, POSITIONS, SINGLE

#: The positions that can come before, and after, a phone at each position.
_BEFORE = {
    BEGIN: (END, SINGLE),
    INSIDE: (INSIDE, BEGIN),
    END: (INSIDE, BEGIN),
    SINGLE: (END, SINGLE),
}
_AFTER = {
    BEGIN: (INSIDE, END),
    INSIDE: (INSIDE, END),
    END: (BEGIN, SINGLE),
    SINGLE: (BEGIN, SINGLE),
}


class Listing(NamedTuple):
    """Physical models, and the physical name of each logical one."""

    hmms: dict[str, Hmm]
    physical: dict[str, str]


def is_marked(system: System) -> bool:
    """Whether a phone's position in its word chooses its model, and so must be in its name."""
    return bool((system.tying.key == POSITION).any())


def unwritable(system: System) -> Iterator[str]:
    """What HTK cannot hold of a system."""
    emissions = system.emissions
    if not isinstance(emissions, DiagonalMixtures | FullMixtures) or emissions.partitioned:
        yield f"emissions of the family {type(emissions).__name__}"
    if system.tying.contextual.any():
        for unit in system.topology.units:
            if "-" in unit or "+" in unit:
                yield f"the phone {unit!r}, whose name it would read as a context"


def listing_of(system: System) -> Listing:
    """Every context of every unit, under HTK's cross-word names."""
    _, topology, tying, emissions = system
    marked = is_marked(system)
    names = symbol_names(topology.units, marked=marked)
    states = _states(emissions)
    listing = Listing({}, {})
    for unit, (first, stop) in enumerate(pairwise(topology.first_state.tolist())):
        matrix = topology.matrix(unit)
        physical: dict[tuple[int, ...], str] = {}
        for position in range(POSITIONS) if marked and unit else [SINGLE]:
            centre = names[unit * POSITIONS + position]
            left = right = np.zeros(1, int)
            logical = [centre]
            if tying.contextual[first:stop].any():
                left = _neighbours(len(topology.units), _BEFORE[position], marked)
                right = _neighbours(len(topology.units), _AFTER[position], marked)
                logical = [f"{names[a]}-{centre}+{names[b]}" for a in left for b in right]
            grid = np.meshgrid(
                left // POSITIONS, right // POSITIONS, np.arange(first, stop), indexing="ij"
            )
            rows = np.stack(np.broadcast_arrays(grid[2], *grid[:2], position, unit), axis=-1)
            found = tying.emissions_of(rows.reshape(-1, 5)).reshape(len(logical), -1)
            for name, row in zip(logical, map(tuple, found.tolist()), strict=True):
                if physical.setdefault(row, name) == name:
                    listing.hmms[name] = Hmm(tuple(states[each] for each in row), matrix)
                listing.physical[name] = physical[row]
    silence = names[0]  # At either end of a sentence it has no neighbour, and needs its plain name.
    if silence not in listing.physical:
        listing.physical[silence] = listing.physical[f"{silence}-{silence}+{silence}"]
    return listing


def _neighbours(n_units: int, positions: tuple[int, int], marked: bool) -> Array:
    """Silence, and every other unit at both positions, whether or not the dictionary has it there.

    HVite refuses a phone that has triphones and is nobody's context (error 8230).
    """
    first = np.arange(n_units) * POSITIONS
    return np.append(0, np.add.outer(first[1:], positions)) if marked else first


def _states(emissions: Emissions) -> list[State]:
    assert isinstance(emissions, DiagonalMixtures | FullMixtures)
    full = isinstance(emissions, FullMixtures)
    spreads = getattr(emissions, "covariances" if full else "variances")
    return [
        State(emissions.weights[a:b], tuple(map(Gaussian, emissions.means[a:b], spreads[a:b])))
        for a, b in pairwise(emissions.offsets)
    ]

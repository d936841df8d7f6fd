"""From one HTK parameter kind to another, as HTK converts features when it loads them."""

import numpy as np

from dhmm.arrays import Array, offsets_of
from dhmm.errors import InputError
from dhmm.formats.htk_parameters import Kind
from dhmm.frontend.deltas import with_deltas


def parse_kind(text: str) -> Kind:
    """The kind with this name, if its qualifiers make sense together."""
    kind = Kind.parse(text)
    if kind is None:
        raise InputError(f"{text!r} is not an HTK parameter kind", remedy="Write it as MFCC_0_D_A.")
    letters = kind.qualifiers
    if not letters >= set("DAT"[: kind.deltas]):
        raise InputError(f"in {text}, _A needs _D, and _T needs _A")
    if "N" in letters and not ("D" in letters and letters & set("0E")):
        raise InputError(f"in {text}, _N needs _D, and one of _E and _0")
    return kind.without("CK")


def qualify(
    frames: Array, source: Kind, target: Kind, windows: tuple[int, ...] = (2, 2, 2)
) -> Array:
    """Frames ``[T, D]`` of one kind as another with the same base.

    Energies may be dropped, the mean removed, and orders of deltas added or dropped.
    """
    if source == target:
        return frames
    has, wanted = source.qualifiers, target.qualifiers
    size = source.static_width(frames.shape[1])
    possible = source.base == target.base and wanted & set("0E") <= has and "N" not in has
    if size is None or not possible or "Z" in has - wanted:
        remedy = f"Make the features again with TARGETKIND = {target}."
        raise InputError(f"features of the kind {source} cannot be made {target}", remedy=remedy)
    energies = [letter for letter in "0E" if letter in has]
    kept = [True] * (size - len(energies)) + [letter in wanted for letter in energies]
    orders = [order[:, kept] for order in np.hsplit(frames, 1 + source.deltas)]
    while len(orders) <= target.deltas:
        orders.append(_deltas(orders[-1], windows[len(orders) - 1]))
    if "Z" in wanted - has and len(frames):
        cepstra = orders[0][:, : sum(kept) - ("E" in wanted)]
        cepstra -= cepstra.mean(axis=0, dtype=np.float64)
    if "N" in wanted:
        orders[0] = orders[0][:, :-1]
    return np.hstack(orders[: 1 + target.deltas])


def _deltas(frames: Array, window: int) -> Array:
    return with_deltas(frames, offsets_of([len(frames)]), 1, window)[:, frames.shape[1] :]

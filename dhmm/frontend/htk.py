"""The analysis of HTK's HCopy, for models that were trained on its features."""

import math
from functools import cache

import numpy as np

from dhmm.arrays import Array
from dhmm.errors import InputError
from dhmm.formats.htk_parameters import Kind
from dhmm.formats.htk_text import TICKS_PER_SECOND
from dhmm.frontend.filterbank import mel, power_spectrum
from dhmm.frontend.framing import FramedAnalysis, Window, log_energy
from dhmm.frontend.mfcc import cosine_basis
from dhmm.frontend.prediction import levinson
from dhmm.frontend.qualifiers import parse_kind, qualify
from dhmm.persistence import persistent

BASES = ("MFCC", "FBANK", "MELSPEC", "PLP")


@persistent("htk_analysis")
class Htk(FramedAnalysis, frozen=True, kw_only=True, tag="htk"):
    """HTK's features, in HTK's order. The defaults are HTK's.

    Parameters
    ----------
    kind
        The parameter kind with its qualifiers, TARGETKIND.
    filters, low_frequency, high_frequency
        NUMCHANS, LOFREQ and HIFREQ.
    power
        USEPOWER.
    warp
        WARPFREQ, WARPLCUTOFF and WARPUCUTOFF.
    cepstra, lifter
        NUMCEPS, which does not count the zeroth, and CEPLIFTER.
    prediction_order, compression
        LPCORDER and COMPRESSFACT.
    raw_energy, normalise_energy, energy_scale, silence_floor
        RAWENERGY, ENORMALISE, ESCALE and SILFLOOR.
    delta_windows
        DELTAWINDOW, ACCWINDOW and THIRDWINDOW.
    """

    kind: str = "MFCC_0"
    frame_length: float = 0.0256
    centred: bool = False
    window: Window = "hamming"
    remove_offset: bool = False
    dither: float = 0.0
    filters: int = 20
    low_frequency: float | None = None
    high_frequency: float | None = None
    power: bool = False
    warp: tuple[float, float, float] = (1.0, 0.0, 0.0)
    cepstra: int = 12
    lifter: float = 22.0
    prediction_order: int = 12
    compression: float = 0.33
    raw_energy: bool = True
    normalise_energy: bool = True
    energy_scale: float = 0.1
    silence_floor: float = 50.0
    delta_windows: tuple[int, int, int] = (2, 2, 2)

    def __post_init__(self) -> None:
        super().__post_init__()
        if parse_kind(self.kind).base not in BASES:
            raise InputError(f"dhmm computes {', '.join(BASES)} as HTK does, but not {self.kind}")
        counts = (self.filters, self.cepstra, self.prediction_order, *self.delta_windows)
        if not all(1 <= count <= 1000 for count in counts):
            raise InputError("filters, cepstra, orders and delta windows must be from 1 to 1000")
        if not 0.5 <= self.warp[0] <= 2:
            raise InputError(f"the warping factor must be from 0.5 to 2, not {self.warp[0]}")

    @property
    def static_width(self) -> int:
        """The number of static coefficients, before ``_N`` removes the energy."""
        base, qualifiers = parse_kind(self.kind)
        size = self.cepstra if base in ("MFCC", "PLP") else self.filters
        return size + len(qualifiers & set("0E"))

    @property
    def width(self) -> int:
        kind = parse_kind(self.kind)
        return self.static_width * (1 + kind.deltas) - ("N" in kind.qualifiers)

    @property
    def level_column(self) -> int | None:
        qualifiers = parse_kind(self.kind).qualifiers
        return self.static_width - 1 if qualifiers & set("0E") and "N" not in qualifiers else None

    def analyse(self, waveform: Array, sample_rate: int) -> Array:
        kind = parse_kind(self.kind)
        starts = self.frame_starts(len(waveform), sample_rate)
        statics = np.empty((len(starts), self.static_width), np.float32)
        for rows, block in self.blocks(waveform, starts, self.frame_samples(sample_rate)):
            statics[rows] = self.analyse_block(block, sample_rate)
        if "E" in kind.qualifiers and self.normalise_energy and len(statics):
            depth = statics[:, -1].max() - statics[:, -1]
            floor = self.silence_floor * math.log(10) / 10
            statics[:, -1] = 1 - self.energy_scale * np.minimum(depth, floor)
        return qualify(statics, kind.without("DATNZ"), kind, self.delta_windows)

    def analyse_block(self, block: Array, sample_rate: int) -> Array:
        kind = parse_kind(self.kind)
        windowed = self.windowed(block)
        spectrum = power_spectrum(windowed)
        weights, centres = _bank(self, spectrum.shape[1], sample_rate)
        values, zeroth = self._coefficients(
            (spectrum if self.power else np.sqrt(spectrum)) @ weights, centres, kind
        )
        columns = [values]
        if "0" in kind.qualifiers:
            columns.append(zeroth)
        if "E" in kind.qualifiers:
            columns.append(log_energy(block if self.raw_energy else windowed))
        return np.column_stack(columns)

    def _coefficients(self, energies: Array, centres: Array, kind: Kind) -> tuple[Array, Array]:
        """The coefficients ``[n, D]`` and the zeroth cepstrum ``[n]`` of mel energies."""
        floored = np.maximum(energies, 1)
        if kind.base == "PLP":
            return self._perceptual_cepstra(floored, centres)
        logs = np.log(floored)
        zeroth = logs.sum(axis=1) * math.sqrt(2 / self.filters)
        if kind.base == "MFCC":
            return logs @ cosine_basis(self.filters, self.cepstra + 1, self.lifter)[:, 1:], zeroth
        return logs if kind.base == "FBANK" else energies, zeroth

    def _perceptual_cepstra(self, energies: Array, centres: Array) -> tuple[Array, Array]:
        square = centres**2
        loudness = (square / (square + 1.6e5)) ** 2 * (square + 1.44e6) / (square + 9.61e6)
        auditory = np.pad((energies * loudness) ** self.compression, ((0, 0), (1, 1)), "edge")
        lags = np.fft.irfft(auditory)
        polynomials, gain = levinson(lags[:, np.arange(self.prediction_order + 1) % lags.shape[1]])
        polynomials = np.pad(polynomials, ((0, 0), (0, self.cepstra)))
        cepstra = np.zeros((len(energies), self.cepstra + 1))
        orders = np.arange(self.cepstra + 1)
        for n in orders[1:]:
            earlier = (orders[1:n] * cepstra[:, 1:n] * polynomials[:, n - 1 : 0 : -1]).sum(axis=1)
            cepstra[:, n] = -polynomials[:, n] - earlier / n
        if self.lifter:
            cepstra *= 1 + self.lifter / 2 * np.sin(np.pi * orders / self.lifter)
        return cepstra[:, 1:], np.log(gain)


@cache
def _bank(analysis: Htk, bins: int, sample_rate: int) -> tuple[Array, Array]:
    """Weights ``[bins, filters]``, and the filters' centres in hertz."""
    rate = TICKS_PER_SECOND / (TICKS_PER_SECOND // sample_rate)  # HTK truncates the period.
    low, high = analysis.low_frequency or 0.0, analysis.high_frequency or rate / 2
    if not 0 <= low < high:
        raise InputError(f"filters cannot run from {low:g} to {high:g} Hz")
    edges = _hertz(np.linspace(mel(low), mel(high), analysis.filters + 2))
    factor, lower, upper = analysis.warp
    if factor != 1:
        knees = np.array([lower, upper]) * 2 / (1 + 1 / factor)
        if not low <= knees[0] < knees[1] <= high:
            raise InputError(f"the warping's cut-offs must lie between {low:g} and {high:g} Hz")
        edges = np.interp(edges, [low, *knees, high], [low, *(knees / factor), high])
    spacing = rate / 2 / (bins - 1)
    used = np.arange(int(low / spacing + 1.5), min(int(high / spacing + 0.5), bins - 1))
    weights = np.zeros((bins, analysis.filters), np.float32)
    for column in range(analysis.filters):
        corners = mel(edges[column : column + 3])
        weights[used, column] = np.interp(mel(used * spacing), corners, (0, 1, 0))
    return weights, edges[1:-1]


def _hertz(mels: Array) -> Array:
    return 700 * np.expm1(mels / 1127)

"""HTK's configuration variables to an analysis, and back."""

from typing import Any

from dhmm.errors import InputError
from dhmm.formats.htk_config import Config
from dhmm.formats.htk_parameters import Kind
from dhmm.formats.htk_text import TICKS_PER_SECOND
from dhmm.frontend.htk import Htk

_COUNTS = {"NUMCHANS": "filters", "NUMCEPS": "cepstra", "LPCORDER": "prediction_order"}
_NUMBERS = {
    "PREEMCOEF": "pre_emphasis",
    "CEPLIFTER": "lifter",
    "COMPRESSFACT": "compression",
    "ESCALE": "energy_scale",
    "SILFLOOR": "silence_floor",
    "ADDDITHER": "dither",
}
_TIMES = {"TARGETRATE": "frame_shift", "WINDOWSIZE": "frame_length"}
_BAND = {"LOFREQ": "low_frequency", "HIFREQ": "high_frequency"}
_FLAGS = {
    "USEPOWER": "power",
    "ZMEANSOURCE": "remove_offset",
    "RAWENERGY": "raw_energy",
    "ENORMALISE": "normalise_energy",
}
_WARP = ("WARPFREQ", "WARPLCUTOFF", "WARPUCUTOFF")
DELTA_WINDOWS = ("DELTAWINDOW", "ACCWINDOW", "THIRDWINDOW")
_UNSUPPORTED_FLAGS = ("SIMPLEDIFFS", "V1COMPAT", "DOUBLEFFT", "USESILDET")
_UNSUPPORTED_FILES = ("CMEANDIR", "VARSCALEDIR", "VARSCALEFN", "MATTRANFN", "VQTABLE")


def refuse_unsupported(config: Config) -> None:
    """Stop at a setting that would change the features in a way that dhmm does not follow."""
    names = [name for name in _UNSUPPORTED_FLAGS if config.flag(name, False)]
    names += [name for name in _UNSUPPORTED_FILES if config.text(name)]
    names += ["CEPSCALE"] * (config.number("CEPSCALE", 1) != 1)
    if names:
        remedy = "Leave it out, and give dhmm feature files to which HCopy has applied it."
        raise config.error(names[0], "is not supported", remedy)


def analysis_of(config: Config, kind: Kind) -> Htk:
    """The analysis that makes frames of this kind under a configuration."""
    refuse_unsupported(config)
    default = Htk()
    fields: dict[str, Any] = {}
    for name, field in _COUNTS.items():
        fields[field] = int(config.number(name, getattr(default, field)))
    for name, field in _NUMBERS.items():
        fields[field] = abs(config.number(name, getattr(default, field)))
    for name, field in _TIMES.items():
        fields[field] = config.number(name, 0) / TICKS_PER_SECOND or getattr(default, field)
    for name, field in _BAND.items():
        fields[field] = config.number(name, -1) if config.number(name, -1) > 0 else None
    for name, field in _FLAGS.items():
        fields[field] = config.flag(name, getattr(default, field))
    fields["warp"] = tuple(map(config.number, _WARP, default.warp))
    fields["delta_windows"] = tuple(int(config.number(name, 2)) for name in DELTA_WINDOWS)
    fields["window"] = "hamming" if config.flag("USEHAMMING", True) else "rectangular"
    try:
        return Htk(kind=str(kind), **fields)
    except InputError as error:
        files = ", ".join(dict.fromkeys(file for _, file, _ in config.settings.values()))
        raise InputError(error.cause, file=files or None, remedy=error.remedy) from None


def sample_rate_of(config: Config) -> int | None:
    """The sample rate that SOURCERATE gives, if the source is audio."""
    period = config.number("SOURCERATE", 0)
    return round(TICKS_PER_SECOND / period) if 10 <= period <= 10_000 else None


def settings_of(analysis: Htk) -> dict[str, str | float | bool]:
    """The variables under which HCopy computes this analysis."""
    if analysis.centred or analysis.window not in ("hamming", "rectangular"):
        raise InputError("HTK has neither centred frames nor any window but Hamming's")
    settings: dict[str, str | float | bool] = {"TARGETKIND": analysis.kind}
    for name, field in _TIMES.items():
        settings[name] = round(getattr(analysis, field) * TICKS_PER_SECOND, 3)
    for name, field in (_COUNTS | _NUMBERS | _BAND | _FLAGS).items():
        if (value := getattr(analysis, field)) is not None:
            settings[name] = value if name in _FLAGS else f"{value:.10g}"
    settings["USEHAMMING"] = analysis.window == "hamming"
    if analysis.warp[0] != 1:
        settings |= dict(zip(_WARP, analysis.warp, strict=True))
    return settings | dict(zip(DELTA_WINDOWS, analysis.delta_windows, strict=True))

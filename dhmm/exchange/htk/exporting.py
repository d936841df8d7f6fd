"""A model as the files that HTK's tools take."""

from collections.abc import Collection
from dataclasses import replace

from msgspec import structs

from dhmm.errors import InputError
from dhmm.exchange.htk import supplement
from dhmm.exchange.htk.dictionary import dictionary_text
from dhmm.exchange.htk.network import network_of
from dhmm.exchange.htk.reading import System
from dhmm.exchange.htk.writing import is_marked, listing_of, unwritable
from dhmm.formats.htk_config import config_text
from dhmm.formats.htk_models import HmmSet, hmm_list_text, hmm_set_text
from dhmm.formats.htk_parameters import Kind
from dhmm.formats.htk_text import TICKS_PER_SECOND
from dhmm.formats.slf import slf_text
from dhmm.frontend.external import External
from dhmm.frontend.htk import Htk
from dhmm.frontend.htk_settings import DELTA_WINDOWS, settings_of
from dhmm.frontend.qualifiers import parse_kind
from dhmm.frontend.settings import FrontEnd
from dhmm.models.delay_network import DelayNetwork
from dhmm.models.model import Model

ADAPTATION = "adaptation"
#: Parts that refer to no state and change no likelihood. The supplement keeps them.
_UNUSED_BY_HTK = (
    *supplement.BY_UNIT, "rejection", "calibration", "detectors", "segmentation", "inventory",
)  # fmt: skip
_CARRIED = (*_UNUSED_BY_HTK, "origin", "grammar")
_ABOUT_TRAINING = ("fit", "corrections", "borrowed")


def htk_files(model: Model, *, without: Collection[str] = ()) -> dict[str, str]:
    """The text of each file. All that HTK cannot hold must be named in ``without``."""
    model = _holdable(model, without)
    system = System(model.lexicon, model.topology, model.tying, model.emissions)
    if faults := list(unwritable(system)):
        remedy = "It takes Gaussian mixtures, and phones without - or + in their names."
        raise InputError(f"HTK cannot hold {'; nor '.join(faults)}", remedy=remedy)
    lexicon, marked, listing = model.lexicon, is_marked(system), listing_of(system)
    width = next(iter(listing.hmms.values())).states[0].gaussians[0].mean.size
    kind = kind_of(model)
    kept = supplement.Supplement(
        model.front_end, model.transforms, width, lexicon.kind, lexicon.units, lexicon.words,
        marked, lexicon.pause, lexicon.edge_pause, model.decoding, model.history,
        {name: part for name, part in model.parts.items() if name in _CARRIED},
    )  # fmt: skip
    return {
        "hmmdefs": hmm_set_text(HmmSet(listing.hmms, kind, width)),
        "tiedlist": hmm_list_text(listing.physical),
        "dict": dictionary_text(lexicon, marked=marked),
        "wdnet": slf_text(network_of(model)),
        "config": config_text(_settings(model, kind)),
        supplement.NAME: supplement.supplement_text(kept),
    }


def unused_by_htk(model: Model) -> tuple[str, ...]:
    """The parts that only the supplement has."""
    return tuple(name for name in model.parts if name in _UNUSED_BY_HTK)


def _holdable(model: Model, without: Collection[str]) -> Model:
    beyond = [name for name in model.parts if name not in (*_CARRIED, *_ABOUT_TRAINING)]
    if model.unadapted is not None:  # A delay network knows only adapted frames, and goes too.
        beyond = [*(name for name in beyond if name != DelayNetwork.NAME), ADAPTATION]
    if absent := [name for name in without if name not in beyond]:
        remedy = f"It has: {', '.join(beyond)}." if beyond else "HTK can hold all that it has."
        raise InputError(f"the model has no {absent[0]!r} to leave out", remedy=remedy)
    if left := [name for name in beyond if name not in without]:
        flags = " ".join(f"--without {name}" for name in left)
        remedy = f"To export the rest, which will score differently, add: {flags}"
        raise InputError(f"HTK cannot hold the model's {', '.join(left)}", remedy=remedy)
    return replace(model, emissions=model.unadapted or model.emissions, unadapted=None)


def kind_of(model: Model) -> Kind:
    """The kind of the frames that the emissions see: USER, unless HTK itself could make them."""
    return Kind("USER") if model.transforms else _finished_kind(model.front_end)


def _finished_kind(front_end: FrontEnd) -> Kind:
    analysis, user = front_end.analysis, Kind("USER")
    if not isinstance(analysis, Htk | External) or analysis.kind is None:
        return user
    if isinstance(analysis, Htk) and (
        analysis.centred or analysis.window not in ("hamming", "rectangular")
    ):
        return user
    kind, centred = parse_kind(analysis.kind), front_end.normalise == "utterance"
    if front_end.normalise == "speaker" or front_end.speech_range or front_end.deltas > 3:
        return user
    if front_end.endpoints or front_end.drop_level:
        return user
    if centred and (front_end.normalise_variance or front_end.prior or "E" in kind.qualifiers):
        return user
    if kind.deltas and (centred or front_end.deltas):
        return user
    return Kind(kind.base, kind.qualifiers | set("DAT"[: front_end.deltas] + "Z" * centred))


def _settings(model: Model, kind: Kind) -> dict[str, str | float | bool]:
    front_end, analysis = model.front_end, model.front_end.analysis
    settings: dict[str, str | float | bool] = {"TARGETKIND": str(kind)}
    settings["TARGETRATE"] = round(front_end.frame_shift * TICKS_PER_SECOND, 3)
    if isinstance(analysis, Htk | External) and kind.base != "USER":
        windows = (front_end.delta_window,) * 3 if front_end.deltas else analysis.delta_windows
        settings |= dict(zip(DELTA_WINDOWS, windows, strict=True))
        if isinstance(analysis, Htk):
            settings = settings_of(structs.replace(analysis, kind=str(kind), delta_windows=windows))
            if front_end.sample_rate:
                settings["SOURCERATE"] = round(TICKS_PER_SECOND / front_end.sample_rate, 4)
    if model.tying.contextual.any():
        settings |= {"FORCECXTEXP": True, "ALLOWXWRDEXP": True}
    return settings

"""What ``encoder`` means to the commands that are given a model, and to ``features``."""

import os
from dataclasses import replace

from msgspec import structs

from dhmm.errors import InputError
from dhmm.frontend.encoder import Encoder
from dhmm.frontend.settings import FrontEnd
from dhmm.locations import Location
from dhmm.models.model import Model
from dhmm.models.storage import is_model, load_model
from dhmm.store.manifest import is_store
from dhmm.store.store import Store


def load_with_encoder(model: Location, encoder: Location | None) -> Model:
    """A model whose encoder's files are now at ``encoder``, if that is given."""
    loaded = load_model(model)
    if encoder is None:
        return loaded
    analysis = _encoder_of(loaded.front_end, model).found(os.fspath(encoder))
    return replace(loaded, front_end=structs.replace(loaded.front_end, analysis=analysis))


def front_end_to_match(location: Location | None) -> FrontEnd | None:
    """That of the model or the store at ``location``, if there is one, with its components."""
    if location is None or not (is_model(location) or is_store(location)):
        return None
    front_end = (load_model if is_model(location) else Store.open)(location).front_end
    _encoder_of(front_end, location).found()
    return front_end


def _encoder_of(front_end: FrontEnd, location: Location) -> Encoder:
    if not isinstance(front_end.analysis, Encoder):
        remedy = "Leave out --encoder, or train a model with it."
        raise InputError("this was made without an encoder", file=location, remedy=remedy)
    return front_end.analysis

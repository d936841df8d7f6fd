"""What a recipe becomes with an encoder, and which of the stored frames its stages start from."""

import os
from dataclasses import replace

from msgspec import structs, to_builtins

from dhmm.corpus.reading import Corpus
from dhmm.errors import InputError
from dhmm.frontend.encoder import Encoder
from dhmm.frontend.mfcc import Mfcc
from dhmm.frontend.settings import FrontEnd
from dhmm.locations import Location
from dhmm.store.store import Store
from dhmm.training.recipe import Recipe, load_recipe
from dhmm.training.stages.encoder_layers import EncoderLayers, needs_encoder

#: Without LDA, diagonal Gaussians gain little from more components, each of which has its deltas.
_UNPROJECTED_VALUES = 32


def encoder_named(name: Location | None) -> Encoder | None:
    """Found, and downloaded if need be. A command calls this before any work."""
    return None if name is None else Encoder(name=os.fspath(name)).found()


def recipe_for(
    source: Location, kind: str | None, named: Encoder | None, corpus: Corpus | Store | None = None
) -> Recipe:
    """A recipe with the encoder that is ``named``, or its own, or the one that made a store."""
    front_end = corpus.manifest.front_end if isinstance(corpus, Store) else None
    stored = front_end.analysis if front_end and isinstance(front_end.analysis, Encoder) else None
    recipe = load_recipe(source, kind=kind, has_encoder=bool(named or stored))
    own = recipe.front_end.analysis
    if not (named or stored or (isinstance(own, Encoder) and own.name)):
        if isinstance(own, Encoder) or _chooses_layers(recipe):
            raise needs_encoder()
        return recipe
    if not isinstance(own, Encoder):
        own = Encoder(spectrum=_spectrum(recipe))
        own = structs.replace(own, layers=stored.layers, values=stored.values) if stored else own
    if named:
        own = structs.replace(own, name=named.name, revision=named.revision, digest=named.digest)
    if named or not stored or own.name not in ("", stored.name):
        own = own.found()
    return replace(recipe, front_end=structs.replace(recipe.front_end, analysis=own))


def starting_front_end(recipe: Recipe, stored: FrontEnd) -> FrontEnd:
    """The spectrum alone, if a later stage turns to the encoder. Otherwise the spectrum beside the
    layers that the recipe names, or beside the first components of the middle layer."""
    encoder = stored.analysis
    if not isinstance(encoder, Encoder):
        return stored
    if _chooses_layers(recipe):
        return stored.spectral
    if recipe.names_layers:
        return stored
    middle = encoder.layers[len(encoder.layers) // 2]
    return structs.replace(stored, analysis=encoder.narrowed([middle], _UNPROJECTED_VALUES))


def _chooses_layers(recipe: Recipe) -> bool:
    return any(isinstance(stage, EncoderLayers) for stage in recipe.stages)


def _spectrum(recipe: Recipe) -> Mfcc:
    analysis = recipe.front_end.analysis
    if not isinstance(analysis, Mfcc):
        cause = f"its analysis is {to_builtins(analysis)['type']}, and an encoder goes with mfcc"
        raise InputError(cause, file=recipe.name, remedy="Use another recipe, such as auto.")
    return analysis

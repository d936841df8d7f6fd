"""The stores of a comparison. Recipes that analyse audio alike share theirs."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from dhmm import locations
from dhmm.corpus.conditions import with_noise, with_noisy_copies
from dhmm.corpus.noise import Noise
from dhmm.corpus.reading import Corpus
from dhmm.engine import Engine
from dhmm.errors import InputError
from dhmm.extraction import store_for
from dhmm.frontend.settings import FrontEnd
from dhmm.store.encoding import digest
from dhmm.store.store import Store


@dataclass
class Stores:
    """Built under ``folder`` when they are first asked for."""

    folder: str
    engine: Engine
    _built: dict[str, Store] = field(default_factory=dict)

    def of(
        self,
        corpus: Corpus | Store,
        front_end: FrontEnd,
        *,
        noise: Noise | None = None,
        copies: Sequence[Noise] = (),
    ) -> Store:
        """The corpus under ``noise``, or clean and beside noisy ``copies``."""
        if isinstance(corpus, Store):
            if noise or copies:
                cause = "noise can be added only to audio, and this is a store of features"
                raise InputError(cause, file=corpus.location, remedy="Name the corpus.")
            converted = locations.join(self.folder, digest(corpus.fingerprint, front_end))
            return store_for(corpus, front_end, self.engine, converted)
        plain = front_end.as_stored()
        unsettled = replace(plain.without_bases(), sample_rate=None)
        names = [digest(corpus.location, each, noise, copies) for each in (plain, unsettled)]
        for known in filter(None, map(self._built.get, names)):
            if known.front_end.stores_like(front_end):
                return known.with_front_end(front_end)
        corpus = with_noise(corpus, noise) if noise else with_noisy_copies(corpus, copies)
        store = store_for(corpus, plain, self.engine, locations.join(self.folder, names[0]))
        self._built[names[0]] = store
        return self.of(store, front_end)

"""Extract a corpus's features into a store."""

from typing import Any

from dhmm import locations
from dhmm.commands.info import StoreInfo
from dhmm.corpus.reading import Tiers, read_corpus, tier_names
from dhmm.engine import open_engine
from dhmm.errors import InputError
from dhmm.extraction import store_for
from dhmm.jobs.claim import claim
from dhmm.locations import Location
from dhmm.store.manifest import is_store
from dhmm.training.recipe import load_recipe


def features(
    corpus: Location,
    store: Location,
    *,
    recipe: Location = "auto",
    pattern: str | None = None,
    channel: int | None = None,
    tier: Tiers = None,
    workers: int | None = None,
    scheduler: Location | None = None,
    client: Any = None,
    overwrite: bool = False,
) -> StoreInfo:
    """Build a store, finish one that was interrupted, or bring one up to date with its corpus.

    The front end is the ``recipe``'s. Only audio that is new or has changed is analysed. A store of
    another corpus, or with another front end, is replaced only with ``overwrite``.
    """
    if is_store(corpus):
        raise InputError("this is a store already", file=corpus, remedy="Name its corpus.")
    if locations.resolve(corpus) == locations.resolve(store):
        cause = "a store in the corpus's own folder would be read in its place"
        raise InputError(cause, file=store, remedy="Name another folder for the store.")
    front_end = load_recipe(recipe).front_end
    job = {
        "corpus": locations.resolve(corpus),
        "analysis": front_end.analysis,
        "sample_rate": front_end.sample_rate,
        "endpoints": front_end.endpoints,
        "pattern": pattern,
        "channel": channel,
    }
    job |= {"tier": ", ".join(tier_names(tier))} if tier else {}
    with open_engine(workers=workers, scheduler=scheduler, client=client) as engine:
        found = read_corpus(corpus, pattern=pattern, channel=channel, tier=tier, workers=engine)
        with claim(store, "features", job, overwrite=overwrite) as claimed:
            built = store_for(found, front_end, engine, claimed.location)
            claimed.finish(sweep=False)
    return StoreInfo.of(built)

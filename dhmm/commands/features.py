"""Extract a corpus's features into a store."""

from typing import Any

from dhmm import locations
from dhmm.commands.arguments import documented
from dhmm.commands.encoder_option import front_end_to_match
from dhmm.commands.info import StoreInfo
from dhmm.corpus.reading import Tiers, read_corpus, tier_names
from dhmm.engine import open_engine
from dhmm.errors import InputError
from dhmm.extraction import store_for
from dhmm.jobs.claim import claim
from dhmm.locations import Location
from dhmm.store.manifest import is_store
from dhmm.training.with_encoder import encoder_named, recipe_for


@documented
def features(
    corpus: Location,
    store: Location,
    *,
    recipe: Location = "auto",
    encoder: Location | None = None,
    pattern: str | None = None,
    channel: int | None = None,
    tier: Tiers = None,
    workers: int | None = None,
    scheduler: Location | None = None,
    client: Any = None,
    overwrite: bool = False,
) -> StoreInfo:
    """Extract a corpus's features into a store, which other commands take in place of the corpus.

    The same call finishes a store that was interrupted, or brings one up to date with its corpus:
    only audio that is new or has changed is analysed.

    Parameters
    ----------
    corpus : path or URL
        Audio and transcripts in any known layout.
    store : path or URL
        The folder of the store.
    recipe : str or path
        The recipe whose front end is used: its name, or a TOML file.
    encoder : str or path, optional
        A pretrained speech encoder whose frames are the features: its name on the Hugging Face
        Hub, such as ``"facebook/wav2vec2-base-960h"``, or its folder. It needs the extra
        ``encoders``. It may also be a model or a store that was made with one, whose front end is
        then matched, as a store of test data must.
    overwrite : bool
        Replace a store of another corpus, or one with another front end.

    Returns
    -------
    StoreInfo
        A description of the store.

    Examples
    --------
    >>> dhmm.features("demo/test", "test.zarr").speakers
    3
    """
    if is_store(corpus):
        raise InputError("this is a store already", file=corpus, remedy="Name its corpus.")
    if locations.resolve(corpus) == locations.resolve(store):
        cause = "a store in the corpus's own folder would be read in its place"
        raise InputError(cause, file=store, remedy="Name another folder for the store.")
    front_end = front_end_to_match(encoder)
    front_end = front_end or recipe_for(recipe, None, encoder_named(encoder)).front_end
    job = {
        "corpus": locations.resolve(corpus),
        "analysis": front_end.without_bases().analysis,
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

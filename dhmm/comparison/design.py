"""The design of a comparison: which models are trained on what, and tested on what."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import msgspec

from dhmm.comparison.results import Setting
from dhmm.comparison.runs import Job, Test
from dhmm.comparison.stores import Stores
from dhmm.corpus.conditions import original_speaker
from dhmm.corpus.noise import Noise
from dhmm.corpus.reading import Corpus
from dhmm.errors import InputError
from dhmm.frontend.encoder import Encoder
from dhmm.graphs.lexicon import Kind, Lexicon
from dhmm.store.batch import speaker_of
from dhmm.store.store import Store
from dhmm.training.recipe import Recipe
from dhmm.training.trainer import blank_model
from dhmm.training.with_encoder import recipe_for


@dataclass(frozen=True)
class Design:
    """What every recipe is put through. Without ``groups`` of speakers, there is one fold."""

    trained: Corpus | Store
    tested: Corpus | Store
    groups: list[tuple[str, ...]]
    conditions: dict[Any, Noise | None]
    kind: Kind
    words_of: Callable[[Store], tuple[Lexicon, Any]]  #: First, the lexicon to train a store with.
    stores: Stores
    encoder: Encoder | None = None

    def jobs(self, name: str, states: list[int]) -> Iterator[Job]:
        """One for each fold and each number of ``states`` of the recipe ``name``."""
        recipe = recipe_for(name, self.kind, self.encoder, self.trained)
        whole = self.stores.of(self.trained, recipe.front_end, copies=recipe.noise)
        tests = {
            snr: self.stores.of(self.tested, whole.front_end, noise=noise)
            for snr, noise in self.conditions.items()
        }
        for count in [*states] if states else (None,):
            stages = _with_states(recipe, count, self.kind)
            for fold, group in enumerate(map(set, self.groups or [()])):
                others = [each for each in whole.speakers if original_speaker(each) not in group]
                training = whole.select(others) if group else whole
                if not training.partitions:
                    raise InputError(f"fold {fold + 1} has no usable utterance to train on")
                words = self.words_of(training)[0]
                parts = {snr: self._test(store, group) for snr, store in tests.items()}
                blank = blank_model(recipe, training, words)
                yield Job(Setting(name, count), fold, stages, blank, training, parts)

    def _test(self, store: Store, group: set[str]) -> Test:
        skipped = {each.utterance for each in store.skipped}
        lost = {
            each.id: each.words or ()
            for each in (self.tested.utterances if isinstance(self.tested, Corpus) else ())
            if each.id in skipped and (not group or speaker_of(each) in group)
        }
        return Test(store.select(group) if group else store, lost)


def _with_states(recipe: Recipe, count: int | None, kind: Kind) -> tuple[Any, ...]:
    if count is None:
        return recipe.stages
    setting = "word_states" if kind == "words" else "states"
    if not any(hasattr(stage, setting) for stage in recipe.stages):
        cause = f"no stage has the setting {setting}"
        raise InputError(cause, file=recipe.name, remedy="Leave out --states.")
    return tuple(
        msgspec.structs.replace(stage, **{setting: count}) if hasattr(stage, setting) else stage
        for stage in recipe.stages
    )

"""What one stage does to the work of those before it: foreseen for a recipe, and then carried out.

``check_order`` goes through the stages' contracts with no data, so that a recipe which cannot work
is refused before any is done. ``without_stale_parts`` is the one place where parts are dropped.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from dhmm.discovery import is_own
from dhmm.emissions.autoregressive import AutoregressiveMixtures
from dhmm.emissions.categorical import Categorical
from dhmm.emissions.full import FullMixtures
from dhmm.errors import InputError
from dhmm.frontend.settings import FrontEnd
from dhmm.graphs.lexicon import Kind
from dhmm.models.adapter import Adapter
from dhmm.models.fit import Fit
from dhmm.models.model import Model
from dhmm.models.parts import Aspect, Provenance
from dhmm.store.store import Store
from dhmm.training.recipe import stage_kinds
from dhmm.training.stage import NOT_DIAGONAL, Fact, Situation, Stage, Trait

#: A trait holds until one of these changes.
_LASTS_UNTIL: dict[Trait, tuple[Aspect, ...]] = {
    Trait.WORDS: (Aspect.UNITS,),
    Trait.LABELS: (Aspect.UNITS,),
    Trait.TREES: (Aspect.TYING,),
    **dict.fromkeys(NOT_DIAGONAL, (Aspect.FAMILY,)),
}
_FROM_UNITS: dict[Kind, Trait] = {"words": Trait.WORDS, "labels": Trait.LABELS}
_HOW_TO_GET: dict[Fact, str] = {
    Trait.WORDS: "pass --units words and no --lexicon",
    Trait.LABELS: "give a corpus with phone labels, and neither --lexicon nor --units",
    Fit: "put the stages flat_start and reestimate before it",
}


def facts_of_units(kind: Kind) -> list[Fact]:
    """What holds before the first stage."""
    return [_FROM_UNITS[kind]] if kind in _FROM_UNITS else []


def facts_of(model: Model) -> list[Fact]:
    """A model's traits, and the classes of its parts."""
    traits = {
        Trait.TREES: model.tying.contextual.any(),
        Trait.TRANSFORMED: model.transforms,
        Trait.ADAPTED: model.has(Adapter) or model.unadapted is not None,
        Trait.FULL: isinstance(model.emissions, FullMixtures),
        Trait.DISCRETE: isinstance(model.emissions, Categorical),
        Trait.AUTOREGRESSIVE: isinstance(model.emissions, AutoregressiveMixtures),
        Trait.OTHER_FAMILY: not is_own(type(model.emissions)),
    }
    held = [trait for trait, holds in traits.items() if holds]
    return [*facts_of_units(model.lexicon.kind), *held, *map(type, model.parts.values())]


def situation_of(model: Model, store: Store) -> Situation:
    """What the first stage is given."""
    isolated, labelled = model.decoding.isolated, bool(store.phone_labels)
    return Situation(model.front_end, facts_of(model), isolated, labelled, store.n_frames)


def check_order(stages: Sequence[Stage], start: Situation) -> list[str]:
    """Refuse stages that cannot run in this order. Gives a warning for each wasted one."""
    maker = dict.fromkeys(start.facts, "the start of training")
    lost: dict[Fact, tuple[str, str]] = {}  # Who made it, and who undid it.
    for number, stage in enumerate(stages, 1):
        if not stage.suits(isolated=start.isolated):
            continue
        title = f"stage {number} ({stage.name})"
        contract = stage.contract(start._replace(facts=maker))
        for fact in contract.refuses:
            if fact in maker:
                cause = f"{title} cannot follow {maker[fact]}, which leaves {_described(fact)}"
                raise InputError(cause, remedy="Change their order, or leave one of them out.")
        if contract.needs and maker.keys().isdisjoint(contract.needs):
            raise _unmet(title, contract.needs, lost)
        for fact in _stale(maker, {*contract.changes, *contract.makes}):
            lost[fact] = maker.pop(fact), title
        maker |= dict.fromkeys(contract.makes, title)
    return [
        f"{undoer} makes {_described(fact)} of {made_by} stale, so the model will lack it. "
        "Change their order to keep it."
        for fact, (made_by, undoer) in lost.items()
        if fact not in maker and _is_learned(fact)
    ]


def check_recipe(stages: Sequence[Stage], kind: Kind, front_end: FrontEnd) -> None:
    """Before the corpus is analysed: refuse what would suit no corpus, however small."""
    refusals = []
    for isolated, labelled in product((False, True), repeat=2):
        try:
            check_order(stages, Situation(front_end, facts_of_units(kind), isolated, labelled, 1))
            return
        except InputError as refusal:
            refusals.append(refusal)
    raise refusals[0]


def changes_between(before: Model, after: Model) -> set[Aspect]:
    """What a step changed. A stage leaves alone, as the same object, what it does not remake."""
    changed = {
        Aspect.FEATURES: after.front_end is not before.front_end
        or after.transforms is not before.transforms,
        Aspect.UNITS: after.topology.units != before.topology.units,
        Aspect.STATES: after.topology.shape_digest != before.topology.shape_digest,
        Aspect.TYING: after.tying is not before.tying,
        Aspect.FAMILY: type(after.emissions) is not type(before.emissions),
    }
    return {aspect for aspect, differs in changed.items() if differs}


def without_stale_parts(before: Model, after: Model, stage: str) -> Model:
    """``after``, less what it still has from ``before`` though that no longer holds."""
    kept = [type(part) for name, part in after.parts.items() if before.parts.get(name) is part]
    remade = {type(part) for part in (*before.parts.values(), *after.parts.values())} - {*kept}
    changes = changes_between(before, after)
    stale = [kind for kind in kept if kind in _stale(kept, {*changes, *remade})]
    if after.unadapted is before.unadapted and not _fits_unadapted(after, changes):
        after = replace(after, unadapted=None)
    for kind in filter(_is_learned, stale):
        after = after.noted(stage, f"{_described(kind)} no longer fits, and is dropped")
    return after.without(*stale)


def _fits_unadapted(model: Model, changes: set[Aspect]) -> bool:
    """The emissions of the first pass must be the others' twins, component by component."""
    return model.unadapted is None or (
        not changes and np.array_equal(model.unadapted.offsets, model.emissions.offsets)
    )


def _stale(facts: Collection[Fact], changed: set[object]) -> list[Fact]:
    """Those that depend on something that changed, directly or through one another."""
    found = [fact for fact in facts if not changed.isdisjoint(_dependencies(fact))]
    return found if changed.issuperset(found) else _stale(facts, {*changed, *found})


def _dependencies(fact: Fact) -> tuple[object, ...]:
    return _LASTS_UNTIL.get(fact, ()) if isinstance(fact, Trait) else fact.DEPENDS_ON


def _is_learned(fact: Fact) -> bool:
    return not isinstance(fact, Trait) and not issubclass(fact, Provenance)


def _described(fact: Fact) -> str:
    if isinstance(fact, Trait):
        return fact.value
    return "trained HMMs" if fact is Fit else f"the part {fact.NAME}"


def _unmet(title: str, needs: tuple[Fact, ...], lost: dict[Fact, tuple[str, str]]) -> InputError:
    cause = f"{title} needs {' or '.join(map(_described, needs))}"
    if undoers := [lost[fact][1] for fact in needs if fact in lost]:
        cause += f", which {undoers[0]} has undone"
    ways = [_HOW_TO_GET.get(fact) or f"put {_maker_of(fact)} before it" for fact in needs]
    remedy = "; or ".join(ways)
    return InputError(cause, remedy=f"{remedy[0].upper()}{remedy[1:]}.")


def _maker_of(fact: Fact) -> str:
    makers = [name for name, kind in stage_kinds().items() if fact in kind.CONTRACT.makes]
    return f"the stage {' or '.join(makers)}"

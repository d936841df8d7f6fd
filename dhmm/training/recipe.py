"""A recipe is data: a front end and a list of stages, in TOML."""

import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import msgspec

from dhmm import locations
from dhmm.corpus.noise import Noise
from dhmm.discovery import import_all, import_extensions, is_own
from dhmm.errors import InputError
from dhmm.formats.text import read_text
from dhmm.frontend.settings import FrontEnd
from dhmm.graphs.lexicon import Kind
from dhmm.locations import Location
from dhmm.models.model import Decoding
from dhmm.training.rough_training import RoughTraining
from dhmm.training.stage import Stage, Trait

_PACKAGE = Path(__file__).parents[1]
_SHIPPED = {
    file.stem: file
    for folders in ("training", "methods/*")
    for file in _PACKAGE.glob(f"{folders}/recipes/*.toml")
}


@dataclass(frozen=True)
class Recipe:
    """``noise`` lists conditions under which copies of the corpus are trained on as well."""

    name: str
    description: str
    front_end: FrontEnd
    stages: tuple[Stage, ...]
    decoding: Decoding
    noise: tuple[Noise, ...] = ()
    long_recordings: RoughTraining = field(default_factory=RoughTraining)
    names_layers: bool = False  #: Whether its own text names the layers of an encoder.

    @property
    def needs_transcripts(self) -> bool:
        """It needs none if a stage labels the audio itself."""
        contracts = [stage.CONTRACT for stage in self.stages]
        return not any(Trait.LABELS in set(each.makes) - set(each.needs) for each in contracts)


class _StandIn(msgspec.Struct, forbid_unknown_fields=True):
    """A shipped recipe is used in place of others, with one kind of units or with any other, and
    with an ``encoder`` or without."""

    recipe: str | tuple[str, ...]
    units: Kind | None = None
    encoder: bool = False


class RecipeFile(msgspec.Struct, kw_only=True, forbid_unknown_fields=True):
    """What a recipe's TOML may hold."""

    description: str = ""
    stands_in_for: _StandIn | None = None
    front_end: FrontEnd = msgspec.field(default_factory=FrontEnd)
    stages: list[dict[str, Any]]
    decoding: Decoding = msgspec.field(default_factory=Decoding)
    noise: tuple[Noise, ...] = ()
    long_recordings: RoughTraining = msgspec.field(default_factory=RoughTraining)


def shipped_recipes() -> list[str]:
    """The names of the recipes that come with dhmm."""
    return sorted(_SHIPPED)


def recipe_text(source: Location) -> str:
    """The TOML of a shipped recipe or of a file."""
    if source in shipped_recipes():
        return _SHIPPED[str(source)].read_text(encoding="utf-8")
    if not locations.exists(source):
        remedy = f"Name a TOML file, or one of: {', '.join(shipped_recipes())}."
        raise InputError(f"there is no recipe {str(source)!r}", remedy=remedy)
    return read_text(source)


def load_recipe(source: Location, *, kind: str | None = None, has_encoder: bool = False) -> Recipe:
    """Read a recipe, or the shipped one that stands in for it with this kind of units."""
    chosen = source
    for units in (None, kind):  # One for these very units is preferred.
        chosen = _stand_ins().get((str(source), units, has_encoder), chosen)
    return parse_recipe(recipe_text(chosen), str(chosen))


@cache
def _stand_ins() -> dict[tuple[str, str | None, bool], str]:
    tables = {name: tomllib.loads(recipe_text(name)).get("stands_in_for") for name in _SHIPPED}
    return {
        (other, table.get("units"), table.get("encoder", False)): name
        for name, table in tables.items()
        if table
        for other in ([table["recipe"]] if isinstance(table["recipe"], str) else table["recipe"])
    }


def parse_recipe(text: str, name: str) -> Recipe:
    """Check every name and type in a recipe's text."""
    remedy = "`dhmm recipes auto` prints a recipe to start from."
    try:
        file = msgspec.convert(tomllib.loads(text), RecipeFile)
    except (tomllib.TOMLDecodeError, msgspec.ValidationError) as error:
        raise InputError(str(error), file=name, remedy=remedy) from None
    stages = parse_stages(file.stages, name)
    if not stages:
        raise InputError("it has no stages", file=name, remedy=remedy)
    return Recipe(
        name,
        file.description,
        file.front_end,
        stages,
        file.decoding,
        file.noise,
        file.long_recordings,
        bool(getattr(file.front_end.analysis, "layers", ())),
    )


def parse_stages(tables: list[dict[str, Any]], name: str) -> tuple[Stage, ...]:
    """Stages from their settings. ``name`` is the file that errors cite."""
    stages = []
    for number, settings in enumerate(tables, 1):
        tag = str(settings.get("stage"))
        if tag not in stage_kinds():
            import_extensions()
        kind = stage_kinds().get(tag)
        if kind is None:
            cause = f"stage {number} is {settings.get('stage')!r}, which dhmm does not have"
            raise InputError(cause, file=name, remedy=f"Use one of: {', '.join(stage_kinds())}.")
        try:
            stages.append(msgspec.convert(settings, kind))
        except msgspec.ValidationError as error:
            known = f"Its settings are: {', '.join(kind.__struct_fields__) or 'none'}."
            cause = f"stage {number} ({settings['stage']}): {error}"
            raise InputError(cause, file=name, remedy=known) from None
    return tuple(stages)


def stage_kinds() -> dict[str, type[Stage]]:
    """Every kind of stage that is defined so far, by its tag. dhmm's own cannot be replaced."""

    def descendants(kind: type[Stage]) -> Iterator[type[Stage]]:
        for child in kind.__subclasses__():
            yield from (child, *descendants(child))

    import_all("dhmm.training.stages")
    import_all("dhmm.methods")
    kinds = sorted(descendants(Stage), key=is_own)  # Of two with one tag, the later is kept.
    tags = {str(kind.__struct_config__.tag): kind for kind in kinds}
    return {tag: tags[tag] for tag in sorted(tags) if tag[0].islower()}

"""List the recipes, or show one."""

import tomllib

import msgspec

from dhmm.training.recipe import recipe_text, shipped_recipes


class Recipes(msgspec.Struct, frozen=True):
    """Descriptions by name, and the TOML of the one that was asked for."""

    descriptions: dict[str, str]
    text: str | None = None

    def __str__(self) -> str:
        if self.text is not None:
            return self.text.rstrip()
        width = max(map(len, self.descriptions)) + 2
        return "\n".join(f"{name:<{width}}{text}" for name, text in self.descriptions.items())


def recipes(name: str | None = None) -> Recipes:
    """The recipes that come with dhmm. With a name, that one's text, to copy and change."""
    texts = {each: recipe_text(each) for each in ([name] if name else shipped_recipes())}
    descriptions = {n: tomllib.loads(text).get("description", "") for n, text in texts.items()}
    return Recipes(descriptions, texts[name] if name else None)

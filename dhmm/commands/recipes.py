"""List the recipes, or show one."""

import tomllib

import msgspec

from dhmm.training.recipe import recipe_text, shipped_recipes


class Recipes(msgspec.Struct, frozen=True):
    """The recipes that ``recipes`` lists.

    Attributes
    ----------
    descriptions : dict of str to str
        A line on each recipe, by its name.
    text : str or None
        The TOML of the one that was asked for.
    """

    descriptions: dict[str, str]
    text: str | None = None

    def __str__(self) -> str:
        if self.text is not None:
            return self.text.rstrip()
        width = max(map(len, self.descriptions)) + 2
        return "\n".join(f"{name:<{width}}{text}" for name, text in self.descriptions.items())


def recipes(name: str | None = None) -> Recipes:
    """List the recipes that come with dhmm, or get one to copy and change.

    Parameters
    ----------
    name : str, optional
        The recipe whose text is wanted.

    Returns
    -------
    Recipes

    Examples
    --------
    >>> "flat_start" in dhmm.recipes("mono").text
    True
    """
    texts = {each: recipe_text(each) for each in ([name] if name else shipped_recipes())}
    descriptions = {n: tomllib.loads(text).get("description", "") for n, text in texts.items()}
    return Recipes(descriptions, texts[name] if name else None)

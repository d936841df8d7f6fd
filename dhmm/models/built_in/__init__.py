"""The models that come with dhmm. Each is a file ``NAME.zip`` here, and NOTICE gives its credit."""

import os
from pathlib import Path

from dhmm import locations
from dhmm.locations import Location

FILES = {file.stem: file for file in Path(__file__).parent.glob("*.zip")}


def is_built_in(location: Location) -> bool:
    """Whether this names a built-in model. A file or folder of the same name comes first."""
    return os.fspath(location) in FILES and not locations.exists(location)


def resolve_model(location: Location) -> str:
    """As ``locations.resolve``, but a built-in model keeps its name, wherever dhmm is installed."""
    return os.fspath(location) if is_built_in(location) else locations.resolve(location)

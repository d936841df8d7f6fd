"""The table that says which phones have which articulatory features."""

import tomllib
from importlib.resources import files

import msgspec
import numpy as np

from dhmm.errors import InputError
from dhmm.formats.text import read_text
from dhmm.locations import Location
from dhmm.methods.unit_discovery.detectors import FeatureTable


class _File(msgspec.Struct, forbid_unknown_fields=True):
    features: dict[str, str]
    aliases: dict[str, str] = {}


def read_feature_table(location: Location | None = None) -> FeatureTable:
    """Read a TOML table; by default, that of 22 features of English."""
    location = location or str(files("dhmm.methods.unit_discovery.articulation") / "english.toml")
    remedy = 'Under [features], write lines such as: nasal = "m n ng"'
    try:
        content = msgspec.convert(tomllib.loads(read_text(location)), _File)
    except (tomllib.TOMLDecodeError, msgspec.ValidationError) as error:
        raise InputError(str(error), file=location, remedy=remedy) from None
    members = [phones.split() for phones in content.features.values()]
    if not members or not all(members):
        raise InputError("a feature has no phones, or there is none", file=location, remedy=remedy)
    phones = sorted(set(content.aliases).union(*members))
    rows = {phone: row for row, phone in enumerate(phones)}
    for phone, others in content.aliases.items():
        rows = dict.fromkeys(others.split(), rows[phone]) | rows
    present = np.array([[phone in having for having in members] for phone in phones])
    return FeatureTable(tuple(content.features), rows, present)

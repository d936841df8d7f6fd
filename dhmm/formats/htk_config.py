"""HTK configuration files: ``NAME = value`` lines."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from dhmm.errors import InputError
from dhmm.formats.htk_text import NAME, number, unquote
from dhmm.formats.text import read_lines
from dhmm.locations import Location

_SETTING = re.compile(rf"(?:\w+\s*:\s*)?(\w+)\s*=\s*({NAME})")


@dataclass(frozen=True)
class Config:
    """Settings by name in capitals, each with the file and the line that gave it."""

    settings: dict[str, tuple[str, str, int]]

    def text(self, name: str, default: str = "") -> str:
        """A setting as it was written."""
        return self.settings[name][0] if name in self.settings else default

    def number(self, name: str, default: float) -> float:
        """A numeric setting."""
        if name not in self.settings:
            return default
        value, file, line = self.settings[name]
        return number(value, name, file=file, line=line)

    def flag(self, name: str, default: bool) -> bool:
        """A setting that is T or F."""
        value = self.text(name, "T" if default else "F").upper()
        if value not in ("T", "TRUE", "F", "FALSE"):
            raise self.error(name, "is neither T nor F", "Write T or F.")
        return value.startswith("T")

    def error(self, name: str, cause: str, remedy: str) -> InputError:
        """An error about a setting that was given."""
        value, file, line = self.settings[name]
        return InputError(f"{name} = {value} {cause}", file=file, line=line, remedy=remedy)


def read_config(*locations: Location) -> Config:
    """The settings of some files, of which the last wins. Module prefixes are dropped."""
    settings = {}
    for location in locations:
        for line, text in read_lines(location):
            if text := text.partition("#")[0].strip():
                match = _SETTING.fullmatch(text)
                if match is None:
                    cause = f"expected NAME = value, found {text[:40]!r}"
                    remedy = "Give an HTK configuration file."
                    raise InputError(cause, file=location, line=line, remedy=remedy)
                settings[match[1].upper()] = (unquote(match[2]), str(location), line)
    return Config(settings)


def config_text(settings: Mapping[str, str | float | bool]) -> str:
    """A configuration file."""
    values = ("FT"[v] if isinstance(v, bool) else v for v in settings.values())
    return "".join(f"{name} = {value}\n" for name, value in zip(settings, values, strict=True))

"""The shell pipes of a Kaldi ``wav.scp``. None is ever run: plain conversions are understood."""

import posixpath
import re
import shlex
from contextlib import suppress

_SOX = re.compile(
    r"(?:(?:-[qDGR]|-V\d?|-t ?(?:wav|flac|sph|mp3|ogg)) )*(?P<file>\0)"
    r"(?: (?:-[rbc] ?[\d.]+k?|-[te] ?[\w-]+"
    r"|--(?:rate|bits|channels|type|encoding)[ =][\w.-]+|-[sL]))*"
    r" -(?: (?:rate(?: -\w)* [\d.]+k?|channels 1|remix (?:-|(?P<channel>[1-9]\d*))|dither))*"
)
_CONVERSIONS = {
    "flac": re.compile(r"(?:(?:-[cdsf]+|--(?:decode|stdout|(?:totally-)?silent)) )+(?P<file>\0)"),
    "sox": _SOX,
    "sph2pipe": re.compile(r"(?:(?:-f ?(?:wav|rif)|-p|-c ?(?P<channel>[12])) )*(?P<file>\0)"),
}


def plain_conversion(pipe: str) -> tuple[str, int | None] | None:
    """The file and channel (from 0) that a pipe converts, or None if it does anything else."""
    command = pipe.removesuffix("|")
    if re.search(r"[|;&<>()]", re.sub(r"'[^']*'|\"[^\"]*\"|\\.", "", command)):
        return None
    if re.search(r"[$`]", re.sub(r"'[^']*'", "", command)):
        return None
    with suppress(ValueError):
        program, *arguments = shlex.split(command)
        grammar = _CONVERSIONS.get(posixpath.basename(program))
        for position, file in enumerate(arguments):
            if grammar is None or file.startswith(("-", "|")):
                continue
            others = [*arguments[:position], "\0", *arguments[position + 1 :]]
            if match := grammar.fullmatch(" ".join(others)):
                channel = match.groupdict().get("channel")
                return file, int(channel) - 1 if channel else None
    return None

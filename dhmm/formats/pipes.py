"""The shell pipes of a Kaldi ``wav.scp``. None is ever run: plain conversions are understood.

A command is plain if every argument but its input is known to leave the sound and its times alone.
It may change the format or the rate, and mix the channels or choose one.
"""

import posixpath
import re
import shlex
from typing import NamedTuple

#: What stands for the input among a command's arguments, each of which is followed by a space.
_INPUT = "\0"
_STANDARD_INPUT = ("-", "pipe:", "pipe:0", "/dev/stdin")
_QUOTED = r"""'[^']*'|"[^"]*"|\\."""
_SILENCED = re.compile(r"(?<=\s)(?:2> ?|< ?)/dev/null(?=\s|\||$)")
_CONTAINER = r"(?:wav|flac|sph|nistsphere|mp3|ogg|aiff?|au|mp4|m4a)"


def _any_of(*arguments: str) -> str:
    """A pattern for any number of these, in any order."""
    return f"(?:(?:{'|'.join(arguments)}) )*"


_SOX_INPUT = _any_of("-[qDGR]", r"-V\d?", "--no-dither", f"(?:-t ?|--type[ =]){_CONTAINER}")
_SOX_OUTPUT = _any_of(
    r"-[rbc] ?[\d.]+k?",
    r"-[te] ?[\w-]+",
    r"--(?:rate|bits|channels|type|encoding|endian)[ =][\w.-]+",
    "-[sLqDGR]",
)
_SOX_EFFECTS = _any_of(
    r"rate(?: -\w)* [\d.]+k?", "channels 1", r"remix (?:-|(?P<from_1>[1-9]\d*))", "dither"
)
_FFMPEG_ANYWHERE = (
    "-(?:y|vn|sn|nostdin|nostats|hide_banner|bitexact)",
    r"-(?:v|loglevel|threads) [\w+-]+",
    f"-f {_CONTAINER}",
)
_FFMPEG_OUTPUT = _any_of(
    *_FFMPEG_ANYWHERE,
    r"-(?:ar|ac|ab|b:a) [\d.]+[kK]?",
    r"-(?:acodec|c:a|codec:a) pcm_\w+",
    r"-sample_fmt \w+",
    "-map_metadata -1",
    r"-map_channel 0\.0\.(?P<from_0>\d+)",
    r"-(?:af|filter:a) pan=(?:mono|1c)\|c0=(?:c(?P<panned>\d+)|F(?P<side>[LR]))",
)
_GRAMMARS = {
    "cat": f"{_INPUT} ",
    "ffmpeg": f"{_any_of(*_FFMPEG_ANYWHERE)}-i {_INPUT} {_FFMPEG_OUTPUT}(?:-|pipe:1?|/dev/stdout) "
    + _any_of(*_FFMPEG_ANYWHERE),
    "flac": _any_of("-[cdsf]+", "--(?:decode|stdout|force|(?:totally-)?silent)", "-o -", _INPUT),
    "sox": f"{_SOX_INPUT}{_INPUT} {_SOX_OUTPUT}- {_SOX_EFFECTS}",
    "sph2pipe": _any_of("-p?f ?(?:wav|rif)", "-p", "-p?c ?(?P<from_1>[12])", _INPUT),
    "wav-copy": f"{_INPUT} - ",
}


class Conversion(NamedTuple):
    """The file that a pipe converts, and the channel (from 0) that it chooses, if any."""

    file: str
    channel: int | None


def plain_conversion(pipe: str) -> Conversion | None:
    """What a pipe of one or more commands converts, or None if it does anything else."""
    try:
        first, *later = map(_conversion, _commands(pipe))
    except ValueError:
        return None
    if first.file in _STANDARD_INPUT or any(each.file not in _STANDARD_INPUT for each in later):
        return None
    # After the first choice there is only one channel left.
    chosen = (each.channel for each in (first, *later) if each.channel is not None)
    return Conversion(first.file, next(chosen, None))


def _commands(pipe: str) -> list[list[str]]:
    """The words of each command. Whatever else a shell would act on is a ``ValueError``."""
    pipe = _SILENCED.sub("", pipe).strip().removesuffix("|")
    masked = re.sub(_QUOTED, lambda match: "_" * len(match[0]), pipe)
    if re.search(r"[;&<>()]|\|\|", masked) or re.search(r"[$`]", re.sub(r"'[^']*'", "", pipe)):
        raise ValueError("this needs a shell")
    return [shlex.split(pipe[slice(*match.span())]) for match in re.finditer(r"[^|]+", masked)]


def _conversion(command: list[str]) -> Conversion:
    program, *arguments = command
    grammar = _GRAMMARS.get(posixpath.basename(program).removesuffix(".exe"))
    for position, file in enumerate(arguments if grammar else ()):
        is_option_or_command = file != "-" and file.startswith(("-", "|"))
        others = [*arguments[:position], _INPUT, *arguments[position + 1 :]]
        match = re.fullmatch(grammar or "", "".join(f"{each} " for each in others))
        if match and not is_option_or_command:
            return Conversion(file, _channel(match.groupdict()))
    raise ValueError("this is not a plain conversion")


def _channel(found: dict[str, str | None]) -> int | None:
    if number := found.get("from_1"):
        return int(number) - 1
    if number := found.get("from_0") or found.get("panned"):
        return int(number)
    if side := found.get("side"):
        return "LR".index(side)
    return None

"""One HTML page that holds its own pictures and sound, and fetches nothing."""

import base64
import hashlib
import io
from collections.abc import Iterable
from importlib.resources import files

import numpy as np
import soundfile

from dhmm import locations
from dhmm.arrays import Array
from dhmm.errors import InputError
from dhmm.markup import Markup, tag

_PEAK, _MOST_GAIN = 0.9, 30.0


def document(kind: str, title: str, parts: Iterable[Markup]) -> str:
    """A page with this title over these parts. Its ``kind`` is the command that makes it."""
    style, script = (Markup(_resource(name)) for name in ("page.css", "page.js"))
    allowed = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = (
        "default-src 'none'; img-src data:; media-src data:; style-src 'unsafe-inline'; "
        f"script-src 'sha256-{allowed}'"
    )
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("title", title),
        tag("style", style),
    )
    body = tag("body", tag("h1", title), *parts, tag("script", script))
    return f"{_opening(kind)}\n{head}\n{body}\n</html>\n"


def require_free(out: str, kind: str, *, overwrite: bool) -> None:
    """A page may replace only an earlier one of its kind, unless told to ``overwrite``."""
    if locations.is_folder(out):
        raise InputError("this is a folder", file=out, remedy=f"Name a file, such as {kind}.html.")
    if overwrite or not locations.exists(out):
        return
    opening = _opening(kind).encode()
    if locations.read_bytes(out, first=len(opening)) != opening:
        remedy = "Name another, or pass --overwrite."
        raise InputError(f"this file exists, and is not a {kind}", file=out, remedy=remedy)


def player(samples: Array, sample_rate: int, preload: str = "metadata") -> Markup:
    """Controls that play the samples, made loud. They must follow the picture of the sound."""
    sound = io.BytesIO()
    gain = min(_PEAK / max(float(np.abs(samples).max()), 1e-9), _MOST_GAIN)
    soundfile.write(sound, gain * samples, sample_rate, "PCM_16", format="WAV")
    source = f"data:audio/wav;base64,{base64.b64encode(sound.getvalue()).decode()}"
    return tag("audio", controls="", preload=preload, src=source)


def _opening(kind: str) -> str:
    return f'<!doctype html>\n<html lang="en" data-generator="dhmm {kind}">'


def _resource(name: str) -> str:
    return (files("dhmm.reporting") / name).read_text(encoding="utf-8")

"""The lines that several commands' results print alike."""

from collections.abc import Sequence
from typing import Any

import msgspec

from dhmm import markup
from dhmm.errors import Skipped
from dhmm.frontend.encoder import Encoder
from dhmm.frontend.settings import FrontEnd

_SKIPPED_SHOWN = 10
_COMMIT_DIGITS = 7


def skipped_lines(skipped: Sequence[Skipped]) -> list[str]:
    """The count of utterances left out, and the first few with their reasons."""
    if not skipped:
        return []
    lines = [f"  {each.utterance}: {each.reason}" for each in skipped[:_SKIPPED_SHOWN]]
    if len(skipped) > _SKIPPED_SHOWN:
        lines.append(f"  and {len(skipped) - _SKIPPED_SHOWN:,} more; --json lists them all")
    return [*table({"skipped": f"{len(skipped):,}"}), *lines]


def skipped_html(skipped: Sequence[Skipped]) -> str:
    """The same, for a notebook."""
    rows = [(each.utterance, each.reason) for each in skipped[:_SKIPPED_SHOWN]]
    return markup.table((f"{len(skipped):,} skipped", "reason"), rows) if skipped else ""


def table(rows: dict[str, Any]) -> list[str]:
    """Names and values in two columns. A value may have several lines."""
    lines = (f"{name:<12}{value}" for name, value in rows.items() if value)
    return [line.replace("\n", "\n" + " " * 12) for line in lines]


def describe_front_end(front_end: FrontEnd) -> str:
    kind = msgspec.to_builtins(front_end.analysis)["type"]
    if isinstance(encoder := front_end.analysis, Encoder):
        revision = f"@{encoder.revision[:_COMMIT_DIGITS]}" * bool(encoder.revision)
        layers = f"layer{'s' * (len(encoder.layers) > 1)} {', '.join(map(str, encoder.layers))}"
        kind = f"{encoder.name}{revision} ({layers}) and mfcc"
    rate = f" at {front_end.sample_rate} Hz" if front_end.sample_rate else ""
    scope = front_end.normalise
    normalised = "not normalised" if scope == "none" else f"normalised by {scope}"
    return (
        f"{kind}{rate}, every {front_end.frame_shift * 1000:g} ms, {normalised}, "
        f"{front_end.width} values with deltas"
    ).removesuffix("" if front_end.deltas else " with deltas")

"""Find the channel that each speaker of a recording is on, by listening.

A speaker's own channel is the one that gains most on the others while that speaker's tier has
text. Only gains are compared, so it does not matter that one microphone is louder than another.
"""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from dhmm.arrays import Array
from dhmm.corpus.audio import load_audio, probe
from dhmm.corpus.utterance import Utterance

_RATE, _FRAME = 4000, 200  # samples a second, and a frame
_SAMPLED, _REACH = 8, 4.0  # utterances of each tier, and seconds on either side of their starts
_FEWEST_FRAMES = 3
_FLOOR, _SPEECH_RANGE = 50.0, 25.0  # decibels under the loudest frame
_CLEAR_GAIN = 6.0  # decibels
_LIVELY = 10.0  # decibels from the quiet frames of speech to its loud ones; a hiss has less


def on_own_channels(utterances: Sequence[Utterance]) -> tuple[list[Utterance], str]:
    """The utterances of one recording, each on its tier's channel, and a clause that says which.

    Where no channel is clearly a tier's own, it keeps the mix of all. So does a lone tier, which
    may hold everyone's words.
    """
    tiers: dict[str | None, list[Utterance]] = {}
    for each in utterances:
        if (each.end or np.inf) > each.start:
            tiers.setdefault(each.tier, []).append(each)
    if len(tiers) < 2 or (header := probe(_all_of(utterances[0]))).channels < 2:
        return list(utterances), ""
    times, levels = _sampled_levels(list(tiers.values()), header.channels, header.duration)
    spoken = {name: _is_within(times, members) for name, members in tiers.items()}
    own = {name: _own_channel(levels, is_spoken) for name, is_spoken in spoken.items()}
    if len(tiers) == header.channels == 2 and _are_unlike(levels):
        # A tier that is never silent shows no gain. It takes what is left, in the tiers' order.
        left = (channel for channel in (0, 1) if channel not in own.values())
        own = {name: next(left) if channel is None else channel for name, channel in own.items()}
    found = [f"{name} on channel {channel}" for name, channel in own.items() if channel is not None]
    guess = f"each tier is aligned on its own channel (--channel chooses one): {', '.join(found)}"
    return [replace(each, channel=own.get(each.tier)) for each in utterances], guess * bool(found)


def _all_of(utterance: Utterance) -> Utterance:
    return replace(utterance, start=0.0, end=None, noise=None)


def _sampled_levels(
    tiers: list[list[Utterance]], n_channels: int, duration: float
) -> tuple[Array, Array]:
    """The times of frames round some starts of each tier, and decibels ``[frame, channel]``."""
    starts = {each.start for tier in tiers for each in tier[:: -(-len(tier) // _SAMPLED)]}
    times, powers = [], []
    for start in sorted(starts):
        first, last = max(min(start, duration) - _REACH, 0.0), min(start + _REACH, duration)
        window = replace(_all_of(tiers[0][0]), start=first, end=last)
        samples = np.array(
            [load_audio(replace(window, channel=c), _RATE) for c in range(n_channels)]
        )
        n_frames = samples.shape[1] // _FRAME
        frames = samples[:, : n_frames * _FRAME].reshape(n_channels, n_frames, _FRAME)
        powers.append(frames.var(axis=2).T)
        times.append(first + (np.arange(n_frames) + 0.5) * _FRAME / _RATE)
    levels = 10 * np.log10(np.concatenate(powers) + 1e-20)
    return np.concatenate(times), np.maximum(levels - levels.max(initial=-200.0), -_FLOOR)


def _is_within(times: Array, utterances: Sequence[Utterance]) -> Array:
    starts, ends = np.array([(each.start, each.end or np.inf) for each in utterances]).T
    return np.searchsorted(np.sort(starts), times) > np.searchsorted(np.sort(ends), times)


def _own_channel(levels: Array, is_spoken: Array) -> int | None:
    is_loud = levels.max(axis=1) > -_SPEECH_RANGE
    inside, outside = levels[is_loud & is_spoken], levels[is_loud & ~is_spoken]
    if min(len(inside), len(outside)) < _FEWEST_FRAMES:
        return None
    gains = inside.mean(axis=0) - outside.mean(axis=0)
    runner_up, best = np.argsort(gains)[-2:].tolist()
    is_clear = gains[best] - gains[runner_up] >= _CLEAR_GAIN
    return best if is_clear and _holds_speech(levels[is_spoken, best]) else None


def _holds_speech(levels: Array) -> bool:
    quiet, loud = np.percentile(levels, [5, 95])
    return bool(loud > -_SPEECH_RANGE and loud - quiet > _LIVELY)


def _are_unlike(levels: Array) -> bool:
    """Whether two channels hold different speech, and not one room from two places."""
    loud = levels[levels.max(axis=1) > -_SPEECH_RANGE]
    if len(loud) < _FEWEST_FRAMES or not all(map(_holds_speech, levels.T)):
        return False
    return bool(np.std(loud[:, 0] - loud[:, 1]) > _CLEAR_GAIN)

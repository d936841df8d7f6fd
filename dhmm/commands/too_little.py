"""The warning that ``check`` and ``train`` give of a corpus that is too short to learn from."""

_LEAST_SECONDS = 30.0


def too_little_speech(seconds: float) -> str:
    """Nothing, unless phones or letters cannot be learned from so much audio.

    Such a model learns its few recordings by heart, wrongly cut, and then scores them well.
    """
    if not 0 < seconds < _LEAST_SECONDS:
        return ""
    return (
        f"{seconds:.0f} s of audio are too little to train phones or letters on from nothing: "
        "times would be wrong, though their scores look good. Train --from english, or on more "
        "speech of the language, from any speakers; `dhmm adapt` fits that model to these."
    )

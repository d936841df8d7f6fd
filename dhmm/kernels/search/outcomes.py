"""How a pass over an utterance ends, and when it is tried again with a wider beam."""

from dhmm.kernels.compiler import leaf

GOING, DONE, NO_PATH = 0, 1, 2
#: After these the kernel returns to Python: for another block of frames, or for more memory.
PAUSED, NO_ROOM_FOR_PATHS, NO_ROOM_FOR_RECORDS, NO_ROOM_FOR_RESULTS = 3, 4, 5, 6

#: A kernel also pauses after extending so many paths, since Python acts on Ctrl-C only between
#: calls. They take about a twentieth of a second, and a call about a thousandth of that.
PATHS_A_CALL = 1 << 22

BEAM_GROWTH = 3.0
_SAFE_SHARE = 0.8  # of the beam. If the winner trailed by more, a better path may have been pruned.


@leaf
def beam_too_narrow(outcome: int, trailed: float, beam: float) -> bool:
    """``trailed`` is how many nats the paths that won had lain behind the best of their time."""
    return outcome == NO_PATH or trailed > _SAFE_SHARE * beam

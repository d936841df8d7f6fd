"""Pair each letter of a word with the run of phones that it spells, which may be empty.

``runs[p, k]`` numbers the run of ``k`` phones that starts at phone ``p`` of the lexicon, and
``weights[(letter * n_runs + run) % len(weights)]`` is the weight of a pair.
"""

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel


@kernel
def pair_letters(
    letters: Array,
    letter_offsets: Array,
    runs: Array,
    phone_offsets: Array,
    n_runs: int,
    entries: Array,
    weights: Array,
    counts: Array,
    chosen: Array,
) -> None:
    """Add the expected pairs of ``entries`` to ``counts``, and choose each letter's likeliest run.

    ``chosen`` [letters] is left alone for an entry whose letters cannot spell its phones.
    """
    most = 1
    for entry in entries:
        most = max(most, letter_offsets[entry + 1] - letter_offsets[entry] + 1)
        most = max(most, phone_offsets[entry + 1] - phone_offsets[entry] + 1)
    rest = np.empty((most, most))  # The weight of spelling phones j onwards with letters i onwards.
    reach = np.empty((most, most))  # That of spelling those before, over the whole word's.
    size, span = len(weights), runs.shape[1]
    for entry in entries:
        letter_start, phone_start = letter_offsets[entry], phone_offsets[entry]
        n_letters = letter_offsets[entry + 1] - letter_start
        n_phones = phone_offsets[entry + 1] - phone_start
        for i in range(n_letters + 1):
            for j in range(n_phones + 1):
                rest[i, j] = reach[i, j] = 0.0
        rest[n_letters, n_phones] = 1.0  # The backward pass.
        for i in range(n_letters - 1, -1, -1):
            row = letters[letter_start + i] * n_runs
            for j in range(min(n_phones, i * (span - 1)) + 1):
                for k in range(min(span, n_phones - j + 1)):
                    if rest[i + 1, j + k] > 0.0:
                        pair = (row + runs[phone_start + j, k]) % size
                        rest[i, j] += weights[pair] * rest[i + 1, j + k]
        if rest[0, 0] < 1e-250:
            continue
        # The forward pass counts. It also follows one path, which is at the phone ``position``.
        reach[0, 0] = 1.0 / rest[0, 0]
        position = 0
        for i in range(n_letters):
            row = letters[letter_start + i] * n_runs
            best, step = -1.0, 0
            for j in range(min(n_phones, i * (span - 1)) + 1):
                for k in range(min(span, n_phones - j + 1)):
                    if rest[i + 1, j + k] > 0.0:
                        pair = (row + runs[phone_start + j, k]) % size
                        onward = weights[pair] * rest[i + 1, j + k]
                        reach[i + 1, j + k] += reach[i, j] * weights[pair]
                        counts[pair] += reach[i, j] * onward
                        if j == position and onward > best:
                            best, step = onward, k
            chosen[letter_start + i] = runs[phone_start + position, step]
            position += step


@kernel
def likeliest_graphones(
    choices: Array,
    start: int,
    children: Array,
    symbols: Array,
    shorter: Array,
    log_probability: Array,
    log_backoff: Array,
    paths: Array,
    scores: Array,
) -> int:
    """Fill ``paths`` [beam, letters] and ``scores`` [beam], best first; return how many.

    Letter ``i`` takes a symbol in ``range(*choices[i])``. The n-grams form a tree with root 0:
    node ``n`` has the sorted children ``children[n]:children[n + 1]``, and backs off to
    ``shorter[n]``.
    """
    beam, n_letters = paths.shape
    nodes = np.empty((n_letters + 1, beam), np.int64)
    totals = np.empty((n_letters + 1, beam))
    parents = np.empty((n_letters + 1, beam), np.int64)
    scored = np.zeros(children[1], np.int64)  # The last hypothesis that scored each symbol.
    nodes[0, 0], totals[0, 0], alive, stamp = start, 0.0, 1, 0
    for i in range(n_letters):
        kept = 0
        for parent in range(alive):
            context, total = nodes[i, parent], totals[i, parent]
            stamp += 1
            # Back off through ever shorter contexts. A symbol counts in the longest that has it.
            while kept < beam or total > totals[i + 1, beam - 1]:
                for child in range(children[context], children[context + 1]):
                    symbol = symbols[child]
                    if symbol >= choices[i, 1]:
                        break
                    if symbol < choices[i, 0] or scored[symbol] == stamp:
                        continue
                    scored[symbol] = stamp
                    score, rank = total + log_probability[child], kept
                    while rank > 0 and totals[i + 1, rank - 1] < score:  # Insert it in order.
                        if rank < beam:
                            nodes[i + 1, rank] = nodes[i + 1, rank - 1]
                            totals[i + 1, rank] = totals[i + 1, rank - 1]
                            parents[i + 1, rank] = parents[i + 1, rank - 1]
                        rank -= 1
                    if rank < beam:
                        nodes[i + 1, rank], totals[i + 1, rank] = child, score
                        parents[i + 1, rank] = parent
                        kept = min(kept + 1, beam)
                if context == 0:
                    break
                total += log_backoff[context]
                context = shorter[context]
        alive = kept
    for rank in range(alive):  # Trace each hypothesis back.
        scores[rank], at = totals[n_letters, rank], rank
        for i in range(n_letters, 0, -1):
            paths[rank, i - 1] = symbols[nodes[i, at]]
            at = parents[i, at]
    return alive

"""The question that best parts a node of a decision tree, by the likelihood of one Gaussian."""

import math
from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf

VARIANCE_FLOOR = 0.01  # of standardised values
_FACTORS = 64  # So many variances are multiplied for one logarithm; more could leave float64.


class Questions(NamedTuple):
    """What may be asked, and working memory. A key is a column of the contexts, after the state."""

    table: Array  #: bool [question, value]
    asked: Array  #: [key, 2]: the first question of each key, and the one after its last
    marks: Array  #: [value]: random numbers, whose sum names a set of values
    by_value: Array  #: [value, term]
    present: Array  #: [value]
    tried: Array  #: [question]: the names of the divisions that have been tried
    sides: Array  #: [3, term]: the sums of the node, of "yes" and of "no"


def new_questions(table: Array, asked: Array, n_terms: int) -> Questions:
    """For sums of so many terms."""
    n_values = table.shape[1]
    marks = np.random.default_rng(0).integers(2**62 // n_values, size=n_values)
    present, tried = np.empty(n_values, np.int64), np.empty(len(table), np.int64)
    by_value, sides = np.zeros((n_values, n_terms)), np.empty((3, n_terms))
    return Questions(table, asked, marks, by_value, present, tried, sides)


@leaf
def _add(sums: Array, more: Array) -> None:
    for term in range(np.uintp(len(sums))):
        sums[term] += more[term]


@leaf
def _fit(sums: Array) -> float:
    """The log-likelihood, but for a constant, of frames with these sums of ``[z, z², 1]``."""
    width, count = len(sums) // 2, sums[-1]
    share, total = 1 / max(count, 1e-10), 0.0
    for first in range(0, width, _FACTORS):
        product, stop = 1.0, min(first + _FACTORS, width)
        firsts, seconds = sums[first:stop], sums[width + first : width + stop]
        for d in range(np.uintp(stop - first)):
            variance = seconds[d] * share - (firsts[d] * share) ** 2
            product *= variance if variance > VARIANCE_FLOOR else VARIANCE_FLOOR
        total += math.log(product)
    return -0.5 * count * total


@leaf
def _best_question(q: Questions, key: int, n_present: int, fewest: float) -> tuple[float, int]:
    """Most questions divide the values of a deep node as an earlier one does, and are skipped."""
    whole, yes, no = q.sides[0], q.sides[1], q.sides[2]
    present = q.present[:n_present]
    best, chosen = 0.0, 0
    n_tried = all_marks = 0
    for value in present:
        all_marks += q.marks[value]
    own_fit = _fit(whole)
    for question in range(q.asked[key, 0], q.asked[key, 1]):
        answers, name, n_yes = q.table[question], 0, 0.0
        for value in present:
            name += answers[value] * q.marks[value]
            n_yes += answers[value] * q.by_value[value, -1]
        if n_yes < fewest or whole[-1] - n_yes < fewest:
            continue
        name, is_known = min(name, all_marks - name), False
        for earlier in range(np.uintp(n_tried)):
            is_known |= q.tried[earlier] == name
        if is_known:
            continue
        q.tried[n_tried] = name
        n_tried += 1
        for term in range(np.uintp(len(yes))):
            yes[term] = 0.0
        for value in present:
            if answers[value]:
                _add(yes, q.by_value[value])
        for term in range(np.uintp(len(yes))):
            no[term] = whole[term] - yes[term]
        gain = _fit(yes) + _fit(no) - own_fit
        if gain > best:
            best, chosen = gain, question
    return best, chosen


@kernel
def best_split(
    contexts: Array, sums: Array, rows: Array, q: Questions, fewest: float
) -> tuple[float, int, int]:
    """The greatest gain from parting these rows, its question and its key; a gain of 0 if none.

    Either side must have ``fewest`` frames, which is more than 0.
    """
    whole = q.sides[0]
    best, best_question, best_key = 0.0, 0, 0
    for key in range(len(q.asked)):
        for row in rows:
            _add(q.by_value[contexts[row, 1 + key]], sums[row])
        for term in range(np.uintp(len(whole))):
            whole[term] = 0.0
        n_present = 0
        for value in range(len(q.by_value)):
            if q.by_value[value, -1] > 0:
                q.present[n_present] = value
                n_present += 1
                _add(whole, q.by_value[value])
        if n_present > 1:
            gain, question = _best_question(q, key, n_present, fewest)
            if gain > best:
                best, best_question, best_key = gain, question, key
        for value in q.present[:n_present]:
            for term in range(np.uintp(len(whole))):
                q.by_value[value, term] = 0.0
    return best, best_question, best_key

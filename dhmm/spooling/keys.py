"""Twelve bytes in place of a name, to tell which of millions are the same.

Among a hundred million names, the chance that any two share a key is under 1 in 10¹³.
"""

from collections.abc import Iterable
from hashlib import blake2b

import numpy as np

from dhmm.arrays import Array

KEY = np.dtype("S12")


def keys_of(names: Iterable[str]) -> Array:
    """The key of each name, the same in every process."""
    encoded = (name.encode("utf-8", "surrogatepass") for name in names)
    digests = [blake2b(each, digest_size=KEY.itemsize).digest() for each in encoded]
    return np.frombuffer(b"".join(digests), KEY)


def joined(pieces: Iterable[Array]) -> Array:
    """Arrays of keys, end to end. There may be none."""
    return np.concatenate([np.empty(0, KEY), *pieces])


def first_rows(keys: Array) -> Array:
    """For each key, the index at which it first occurs."""
    order = np.argsort(keys, kind="stable")
    in_order = keys[order]
    is_new = np.ones(len(keys), bool)
    is_new[1:] = in_order[1:] != in_order[:-1]
    firsts = np.empty(len(keys), np.int64)
    firsts[order] = order[is_new][np.cumsum(is_new) - 1]
    return firsts


def count_distinct(keys: Array) -> int:
    """How many different keys there are."""
    in_order = np.sort(keys)
    return int(np.count_nonzero(in_order[1:] != in_order[:-1])) + bool(len(keys))

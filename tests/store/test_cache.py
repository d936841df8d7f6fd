import numpy as np

from dhmm.store.batch import Batch
from dhmm.store.cache import Cache, size_of

MEGABYTE = 1 << 20


def sweep(cache, keys):
    """The number of misses."""
    made = []
    for key in keys:
        cache.get(key, lambda key=key: made.append(key) or np.empty(MEGABYTE, np.uint8))
        assert cache.size <= cache.budget
    return len(made)


def test_what_fits_of_a_long_sweep_stays():
    cache = Cache(int(4.5 * MEGABYTE))
    assert [sweep(cache, range(10)) for _ in range(4)] == [10, 6, 6, 6]


def test_the_values_of_a_finished_stage_make_way():
    cache = Cache(int(4.5 * MEGABYTE))
    sweep(cache, range(4))
    assert [sweep(cache, "abcd") for _ in range(3)] == [4, 4, 0]


def test_a_value_beyond_the_budget_evicts_nothing():
    cache = Cache(2 * MEGABYTE)
    sweep(cache, "a")
    for _ in range(2):
        assert len(cache.get("huge", lambda: np.empty(MEGABYTE))) == MEGABYTE
    assert sweep(cache, "a") == 0


def test_arrays_are_found_inside_records():
    batch = Batch.of([np.zeros((1000, 13))] * 100)
    assert 1 < size_of({"key": [batch]}) / batch.frames.nbytes < 1.05


def test_what_is_small_and_costly_displaces_what_is_large_and_cheap():
    cache, made = Cache(3 * size_of(np.zeros(1000))), []

    def get(key, length):
        cache.get(key, lambda: made.append(key) or np.zeros(length))

    for _ in range(3):
        for partition in range(4):
            get(("frames", partition), 1000)
            get(("transform", partition), 10)
    assert [key for key in made if key[0] == "transform"] == [("transform", i) for i in range(4)]
    assert len(made) == 8 + 2 * 2
    assert cache.size <= cache.budget

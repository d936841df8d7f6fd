import numpy as np
import pytest

from dhmm.engine import Engine
from dhmm.formats.lexicon import read_lexicon
from dhmm.frontend.settings import FrontEnd
from dhmm.graphs.vocabulary import first_lexicon
from dhmm.persistence import digest
from dhmm.store.batch import Batch
from dhmm.store.cache import Cache, cached, room_for, size_of
from dhmm.training.recipe import load_recipe
from dhmm.training.stage import Run
from dhmm.training.trainer import blank_model, run_stages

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


def test_what_is_dear_outlasts_any_idleness():
    cache = Cache(int(4.5 * MEGABYTE))
    sweep(cache, range(4))
    transforms = cache.get("transforms", lambda: np.empty(MEGABYTE, np.uint8), dear=True)
    for keys in ("abcdef", "abcdef", "ghij", "ghij"):
        sweep(cache, keys)
    assert cache.get("transforms", object) is transforms
    cache.get("newer", lambda: np.empty(MEGABYTE, np.uint8), dear=True)
    for keys in ("klmn", "klmn"):
        sweep(cache, keys)
    assert cache.get("transforms", object) is not transforms


def test_a_partition_s_new_frames_succeed_its_old_ones_at_once():
    cache, made = Cache(int(4.5 * MEGABYTE)), []

    def make():
        made.append(1)
        return np.empty(MEGABYTE, np.uint8)

    for stage in ("lda", "lda", "mllt", "mllt"):
        for partition in "abcd":
            cache.get((stage, partition), make, of=partition)
    assert len(made) == 8


def test_the_cache_makes_room_for_a_large_model():
    cache = Cache(int(8.5 * MEGABYTE))
    sweep(cache, range(8))
    with room_for(5 * MEGABYTE):
        assert [sweep(cache, range(8)) for _ in range(3)][-1] == 5
        assert cache.size < 3.5 * MEGABYTE
    assert [sweep(cache, range(8)) for _ in range(2)] == [5, 0]


@cached
def fresh(*arguments, **keywords):
    return object()


def test_a_key_follows_from_the_contents_of_every_argument():
    def given(**changes):
        return {"values": np.arange(3.0), "front_end": FrontEnd(), "pair": (1, "a")} | changes

    first = fresh(**given())
    assert fresh(**given()) is first
    for change in (
        {"values": np.array([0.0, 1.0, 2.5])},
        {"values": np.arange(3.0).reshape(1, 3)},
        {"values": np.arange(3)},
        {"front_end": FrontEnd(deltas=1)},
        {"pair": (1.0, "a")},
    ):
        assert fresh(**given(**change)) is not first


def test_a_maker_is_given_nothing_that_its_key_would_lack():
    weight = 2.0
    with pytest.raises(TypeError, match="variables that its key would lack"):
        cached(lambda values: weight * values)
    with pytest.raises(TypeError, match="cannot be part of a key"):
        fresh(object())


def test_a_whole_recipe_gives_the_same_bits_with_no_cache(an4, monkeypatch):
    store = an4.store.select(list(an4.store.speakers)[:24])
    recipe = load_recipe("auto")
    words, _ = first_lexicon("phones", store.vocabulary, read_lexicon(an4.lexicon))
    monkeypatch.setattr("dhmm.training.stages.hold_out._FEWEST_FRAMES", 1000)
    models = []
    for budget in (0, 1000 * MEGABYTE):
        monkeypatch.setattr("dhmm.store.cache._cache", Cache(budget))
        blank = blank_model(recipe, store, words)
        models.append(run_stages(recipe.stages, blank, Run(store, Engine())))
    assert models[0].unadapted is not None
    assert any(step.note.startswith("chose lm_weight") for step in models[0].history)
    assert digest(models[0]) == digest(models[1])

"""Tables and Dask's collections: names, marked sequences, indexes, and laziness."""

from collections import Counter

import dask
import dask.array
import dask.dataframe
import numpy as np
import pandas
import pytest
import xarray
from distributed import Client
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from pandas.testing import assert_frame_equal, assert_series_equal

import dhmm
from benchmarks import estimator_optima as optima
from dhmm import distributions as d

LENGTHS = [30_000, 5, 20_000, 19_995]


@pytest.fixture
def table(build):
    X = build("gaussian-diag").sample(sum(LENGTHS), 0)[0]
    table = pandas.DataFrame(X, pandas.RangeIndex(5, 5 + len(X), name="t"), ["a", "b"])
    return table.assign(id=np.repeat(list("wzxy"), LENGTHS))


def fit(*given, **options):
    return dhmm.GaussianHMM(3, n_iter=2, random_state=0).fit(*given, **options)


def test_a_column_marks_the_sequences_however_the_rows_are_mixed(table, parameters):
    X, model = table[["a", "b"]].to_numpy(), fit(table, "id")
    assert_equal(parameters(model), parameters(fit(X, LENGTHS)))
    path = pandas.Series(model.predict(X, LENGTHS), table.index, name="state")
    by_time = table.iloc[np.argsort(table.groupby("id").cumcount(), kind="stable")]
    assert_equal(parameters(fit(by_time, "id")), parameters(model))
    assert_series_equal(model.predict(by_time), path[by_time.index])
    assert_array_equal(
        model.predict(by_time, states=2 - path[by_time.index]), 2 - path[by_time.index]
    )
    assert model.score(table.set_index("id", append=True)) == model.score(X, LENGTHS)
    assert model.score_sequences(table)["z"] == model.score(X[30_000:30_005])


def test_columns_are_known_by_name(table, tmp_path):
    values = table[["a", "b"]][:500]
    fit(values).save(tmp_path / "model")
    model = dhmm.GaussianHMM.load(tmp_path / "model")
    assert model.feature_names_in_.tolist() == ["a", "b"]
    path = model.predict(values.to_numpy())
    assert type(model.predict(values)) is np.ndarray  # As in hmmlearn.
    assert_array_equal(model.predict(table[["id", "b", "a"]][:500]), path)
    assert_array_equal(model.predict([values[["b", "a"]]]), path)
    assert model.filter(values).index.equals(values.index)
    with pytest.raises(ValueError, match=r"lacks the columns \['b'\]"):
        model.score(values.rename(columns={"b": "c"}))
    with pytest.warns(dhmm.DhmmWarning, match="are taken for"):
        model.score(values.set_axis(["c", "d"], axis=1))
    with pytest.raises(ValueError, match="pass lengths='id'"):
        fit(table)
    assert not hasattr(model.fit(values.to_numpy()), "feature_names_in_")


def test_groups_of_equal_length_are_sequences_and_rows_are_frames(table):
    table = table[:60].assign(id=np.arange(60) // 20)
    groups = table.groupby("id")["a"]
    expected = fit(table[["a"]].to_numpy(), [20] * 3).means_
    for form in groups, [each for _, each in groups], groups.apply(list):
        assert_array_equal(fit(form).means_, expected)
    rows = [row for _, row in table[["a", "b"]].iterrows()]
    assert_array_equal(fit(rows).means_, fit(table[["a", "b"]]).means_)


def counted(X, calls):
    """The array in three chunks, which note each time that they are computed."""

    def chunk(number):
        calls[number] += 1
        return np.array_split(X, 3)[number]

    parts = enumerate(np.array_split(X, 3))
    blocks = [dask.array.from_delayed(dask.delayed(chunk)(k), p.shape, X.dtype) for k, p in parts]
    return dask.array.concatenate(blocks)


def test_a_chunk_is_computed_once_and_results_wait_to_be_asked_for(table, parameters):
    X, calls = table[["a", "b"]].to_numpy(), Counter()
    lazy = counted(X, calls)
    model = fit(lazy, LENGTHS)
    assert_equal(parameters(model), parameters(fit(X, LENGTHS)))
    assert model.score(lazy, LENGTHS) == model.score(X, LENGTHS)
    results = model.predict(lazy, LENGTHS), model.filter(lazy, LENGTHS)
    assert calls == {0: 2, 1: 2, 2: 2}
    assert results[0].chunks == lazy.chunks[:1]
    assert_equal(dask.compute(*results), (model.predict(X, LENGTHS), model.filter(X, LENGTHS)))
    assert calls == {0: 3, 1: 3, 2: 3}


def test_xarray_stays_lazy_and_keeps_its_coordinates(table):
    values = table[["a", "b"]]
    model, array = fit(values), xarray.DataArray(values).chunk(t=30_000)
    found = model.predict_proba(array)
    assert found.chunks and found.dims == ("t", "state")
    assert_array_equal(found.t, table.index)
    assert_array_equal(found, model.predict_proba(values))
    assert model.score(values.to_xarray().chunk(t=30_000)) == model.score(values)
    assert model.predict([array[:9], array[9:]]).chunks
    cube = values.to_numpy().reshape(7, -1, 2)
    assert model.score(dask.array.from_array(cube, chunks=(2, 5000, 1))) == model.score(cube)


def test_dask_frames_and_parquet_give_the_same_bits_lazily(table, parameters, tmp_path):
    table = table.assign(unused="text")
    lazy = dask.dataframe.from_pandas(table, npartitions=9)
    lazy.to_parquet(tmp_path / "data")
    model = fit(table.drop(columns="unused"), "id")
    assert_equal(parameters(fit(lazy.drop(columns="unused"), "id")), parameters(model))
    for form in lazy, tmp_path / "data":
        found = model.predict_proba(form)
        assert found.npartitions == 9
        assert_frame_equal(found.compute(), model.predict_proba(table), check_index_type=False)
    assert_array_equal(lazy.assign(s=model.predict(lazy)).compute()["s"], model.predict(table))
    groups = [lazy[lazy["id"] == name][["b", "a"]] for name in "wz"]
    assert_array_equal(model.predict(groups).compute(), model.predict(table[:30_005]))
    with pytest.raises(ValueError, match="as lengths"):
        model.score(lazy.groupby("id"))
    table.reset_index().to_parquet(tmp_path / "hive", partition_cols=["id"])
    assert_series_equal(
        model.score_sequences(tmp_path / "hive"),
        model.score_sequences(table).sort_index(),
        check_index=False,
    )
    some = lazy[(lazy["id"] == "z") | (lazy["id"] == "y")]  # Which leaves partitions empty.
    assert_series_equal(model.predict(some).compute(), model.predict(some.compute()))
    for ids in np.arange(len(table)) % 2, np.arange(len(table)) // 7778 % 2:
        with pytest.raises(ValueError, match="rows of id 0 are not all together"):
            model.score(dask.dataframe.from_pandas(table.assign(id=ids), chunksize=7778))


def test_files_that_are_rewritten_are_read_again(table, tmp_path):
    model, path = fit(table[:99], "id"), tmp_path / "data.parquet"
    for each in table[:99], table[99:198]:
        each.to_parquet(path, index=False)
        assert model.score(path) == model.score(each)


def test_workers_read_parquet_and_run_a_users_distribution(table, tmp_path):
    class Local(optima.Laplace):
        """It cannot be imported, like one from a notebook."""

    table = table.assign(sign=np.where(table["b"] > 0, "up", "down"))
    dask.dataframe.from_pandas(table, npartitions=3).to_parquet(tmp_path)
    columns = {"a": Local(), "sign": d.Categorical()}
    model = dhmm.ColumnHMM(2, columns, n_iter=1, random_state=0)
    expected = model.fit(table, "id").parameters_, model.predict(table)
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=1, **options), dask.callbacks.Callback(pretask=lambda *_: 1 / 0):
        assert_equal(model.fit(tmp_path, "id").parameters_, expected[0])
        assert_array_equal(model.predict(tmp_path).compute(), expected[1])
        persisted = dask.dataframe.read_parquet(tmp_path).persist()
        assert_equal(model.fit(persisted, "id").parameters_, expected[0])
        assert_array_equal(model.predict(persisted).compute(), expected[1])


@pytest.mark.filterwarnings("ignore::dhmm.DhmmWarning")
@pytest.mark.parametrize("kind", ["few", "many", "exact", "durations"])
def test_a_weight_is_so_many_copies(table, kind):
    table = table[["a", "b"]][:90].assign(id=np.repeat(list("pqr"), 30))
    copies = [each[["a", "b"]] for _, each in table.groupby("id")]
    n = 18 if kind == "many" else 3
    model = (dhmm.SemiMarkovHMM if kind == "durations" else dhmm.GaussianHMM)(n, random_state=0)
    model.set_params(n_iter=0).fit(table, "id").set_params(n_iter=1, init_params="")
    if kind == "exact":  # The scaled pass cannot vouch for a chain that must guess its state.
        model.transmat_, model.covars_ = np.eye(3), np.full((3, 2), 0.01)
    other = dhmm.GaussianHMM.__new__(type(model))
    vars(other).update(vars(model))
    model.fit(table, "id", weights={"r": 1, "q": 0, "p": 3})
    history = list(model.monitor_.history)
    other.fit([copies[0]] * 3 + [copies[2]])
    assert_allclose(history, other.monitor_.history)
    for name, value in model._estimates().items():
        assert_allclose(value, other._estimates()[name], atol=1e-9)


@pytest.mark.parametrize(
    ("weights", "message"), [([1], "each sequence"), ([1, -1], "sequence 1"), ([0, 0], "zero")]
)
def test_bad_weights(weights, message):
    with pytest.raises(ValueError, match=message):
        fit(np.ones((4, 1)), [2, 2], weights=weights)

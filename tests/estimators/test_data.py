"""Every form of ``X``, in this process and on workers, gives the same bits."""

import subprocess
import sys

import dask.array
import numpy as np
import pandas
import pytest
from distributed import Client
from numpy.testing import assert_array_equal, assert_equal

import dhmm

LENGTHS = [9000, 1, 40_000, 15_999, 5000]


@pytest.fixture
def forms(build, tmp_path):
    X = build("gmm-diag").sample(sum(LENGTHS), 0)[0] + 1e9
    X[5::1000, 0] = np.nan
    listed = np.split(X, np.cumsum(LENGTHS)[:-1])
    dhmm.write_sequences(tmp_path / "streamed", iter(listed))
    return [
        (X, LENGTHS),
        (listed,),
        (dask.array.from_array(X, chunks=(25_000, 1)), LENGTHS),
        (dhmm.write_sequences(tmp_path / "whole", X, LENGTHS),),
        (tmp_path / "streamed",),
    ]


def tasks_run(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_every_form_gives_the_same_bits_with_or_without_a_client(forms, parameters):
    def fit(form, **where):
        model = dhmm.GMMHMM(3, 2, n_iter=2, random_state=0).fit(*form, **where)
        return parameters(model), dask.compute(*model.decode(*form)), model.score(*form)

    expected = fit(forms[0])
    for form in forms[1:]:
        assert_equal(fit(form), expected)
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as c:
        assert_equal(fit(forms[3], client=c), expected)
        persisted = forms[2][0].persist(), LENGTHS
        for form in forms[0], forms[2], persisted:
            before = tasks_run(c)
            assert_equal(fit(form), expected)
            assert tasks_run(c) > before + 10
        with pytest.raises(ValueError, match=r"sequence 2, frame 7.*not finite"):
            X = np.ones((sum(LENGTHS), 2))
            X[9008] = np.inf
            dhmm.GaussianHMM(2).fit(dask.array.from_array(X), LENGTHS)


def test_small_data_needs_no_cluster_and_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import sys\nfrom dhmm import hmm\n"
        "print(hmm.PoissonHMM(2).fit([[0], [1], [9], [8]] * 20_000, [100] * 800).n_features)\n"
        "print('distributed' in sys.modules)"
    )
    result = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert result.stdout.split() == ["1", "False"]


def test_other_shapes_of_the_same_symbols(build):
    model, rows = build("categorical"), np.array([[0, 1, 4], [2, 2, 3]])
    expected = model.score(rows.reshape(-1, 1), [3, 3])
    for form in rows.tolist(), rows[:, :, None], list(rows.astype(np.uint8)), iter(rows):
        assert model.score(form) == expected
    assert model.score(rows.ravel().astype(np.float32), np.array([3, 3])) == expected


def test_data_frames(build):
    model = build("gaussian-full")
    X = model.sample(20, 0)[0]
    X[3, 1] = np.nan
    table = pandas.DataFrame(X, columns=["a", "b"])
    for form in table, table.astype("Float64"):
        assert model.score(form, pandas.Series([10, 10])) == model.score(X, [10, 10])
        assert model.score([form[:10], form[10:]]) == model.score(X, [10, 10])


def test_a_store_keeps_its_values_and_is_not_overwritten_unasked(tmp_path):
    X, store = np.array([[1e9 + 0.25], [np.nan]]), tmp_path / "store"
    dhmm.write_sequences(store, X)
    with pytest.raises(ValueError, match="a store is here already"):
        dhmm.write_sequences(store, X + 1)
    with pytest.raises(ValueError, match="sequence 1"):
        dhmm.write_sequences(store, iter([X + 1, X * np.inf]), overwrite=True)
    assert_array_equal(dhmm.open_store(store).frames.values, X)
    dhmm.write_sequences(store, X + 1, overwrite=True)
    assert_array_equal(dhmm.open_store(store).frames.values, X + 1)
    with pytest.raises(ValueError, match="this is not a store"):
        dhmm.write_sequences(tmp_path, X, overwrite=True)


def test_a_store_of_speech_is_seen_with_its_deltas(synthetic, tmp_path):
    dhmm.features(synthetic.test, tmp_path / "speech", workers=1)
    model = dhmm.GaussianHMM(2, n_iter=1, random_state=0).fit(tmp_path / "speech")
    assert model.n_features == 39
    assert len(model.predict(tmp_path / "speech")) == dhmm.info(tmp_path / "speech").frames

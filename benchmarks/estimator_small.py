"""Where overhead decides: 200 default fits of 500 frames, and ``predict`` with few states."""

import logging
import time
import warnings
from typing import Any

import numpy as np
from hmmlearn import hmm as peer

import dhmm
from benchmarks.estimator_accuracy import build
from benchmarks.harness import best_time, print_table
from dhmm.engine import open_engine

N_FITS, N_FRAMES, ROUNDS = 200, 500, 15


def market() -> Any:
    """Returns in per cent, whose two states differ only in their spread."""
    model = dhmm.GaussianHMM(2)
    model.startprob_, model.transmat_ = [0.7, 0.3], [[0.98, 0.02], [0.05, 0.95]]
    model.means_, model.covars_ = [[0.05], [-0.1]], [[0.5], [4.0]]
    return model


def bases(module: Any = dhmm, n_states: int = 3) -> Any:
    """Four symbols."""
    model = module.CategoricalHMM(n_states)
    model.startprob_ = np.full(n_states, 1 / n_states)
    model.transmat_ = 0.9 * np.eye(n_states) + 0.1 / n_states
    model.emissionprob_ = np.random.default_rng(0).dirichlet(np.full(4, 2.0), n_states)
    return model


def fits(name: str, truth: Any) -> list[object]:
    """The two libraries take turns, so that a busy machine slows both alike."""
    seconds, scores = np.zeros(2), np.zeros((N_FITS, 2))
    for seed in range(-1, N_FITS):  # The first is not counted: it loads what each needs.
        X = truth.sample(N_FRAMES, abs(seed))[0]
        for side, module in enumerate((dhmm, peer)):
            model = getattr(module, type(truth).__name__)(
                truth.n_components, random_state=abs(seed)
            )
            started = time.process_time()
            model.fit(X)
            seconds[side] += (time.process_time() - started) * (seed >= 0)
            scores[seed, side] = model.score(X)
    gains = scores[:, 0] - scores[:, 1]
    times = [float(seconds[1]), float(seconds[0]), float(seconds[1] / seconds[0])]
    return [name, *times, float(np.median(gains)), int(np.sum(gains < -0.1))]


def predictions(name: str, ours: Any, theirs: Any) -> list[object]:
    X = ours.sample(10**6, 0)[0]
    np.testing.assert_allclose(ours.decode(X)[0], theirs.decode(X)[0], rtol=1e-10)
    rounds = [
        [
            best_time(lambda m=m: m.predict(X), repeats=1, clock=time.process_time)
            for m in (theirs, ours)
        ]
        for _ in range(ROUNDS)
    ]
    other, own = np.min(rounds, axis=0).tolist()
    return [name, 1000 * other, 1000 * own, other / own]


def run() -> None:
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    truths = {
        "Gaussian, 3 clear states": build("gaussian-diag"),
        "Gaussian, 3 states that overlap": build("gaussian-diag", gap=0.3),
        "Gaussian, 2 states of a market": market(),
        "Poisson, 3 states": build("poisson"),
        "Categorical, 3 states": build("categorical"),
    }
    header = [f"{N_FITS} fits", "hmmlearn, s", "dhmm, s", "Ratio", "Median gain, nats"]
    with open_engine(workers=1), warnings.catch_warnings(action="ignore"):
        print_table([*header, "Fits 0.1 worse"], (fits(*each) for each in truths.items()))
        pairs = {
            "Gaussian, 3 states": (build("gaussian-diag"), build("gaussian-diag", peer)),
            "4 symbols, 3 states": (bases(), bases(peer)),
            "4 symbols, 2 states": (bases(dhmm, 2), bases(peer, 2)),
        }
        header = ["`predict`, a million frames", "hmmlearn, ms", "dhmm, ms", "Ratio"]
        print_table(header, (predictions(name, *pair) for name, pair in pairs.items()))

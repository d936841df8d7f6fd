import fcntl
import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("dhmm", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("dhmm")

collect_ignore = ["encoders"]  # They need PyTorch: `make test-encoders` names their folder.


def pytest_make_parametrize_id(val, argname):
    """Keep a file's bytes out of a test's name: every test process must find the same names."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session", autouse=True)
def _compiled_language_models(tmp_path_factory):
    """Keep them out of the user's cache."""
    os.environ["DHMM_LM_CACHE"] = str(tmp_path_factory.mktemp("language-models"))


def _missing(reason):
    """Skip a test that lacks something, except in CI, where nothing may be lacking."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def data():
    """The folder of real corpora and specimens."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("DHMM_DATA", default)).resolve()
    if not folder.is_dir():
        _missing("the corpora are not here: set DHMM_DATA")
    return folder


@pytest.fixture(scope="session")
def program():
    """Find a program of Debian's, or one that ``.ci/install-kaldi`` gives: ``program("sctk")``."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    path = os.pathsep.join([*os.get_exec_path(), str(cache / "dhmm-tests/kaldi/bin")])

    def find(name):
        return shutil.which(name, path=path) or _missing(f"{name} is not installed")

    return find


@pytest.fixture(scope="session")
def synthetic(tmp_path_factory):
    """Two minutes of digit strings: 48 to train on, 16 from other voices to test. Read only."""
    from dhmm.corpus.synthesis import write_corpus

    return write_corpus(tmp_path_factory.mktemp("synthetic"), train_voices=6, utterances=8)


class An4:
    """AN4's files, the store of its training set, and models trained when first asked for."""

    def __init__(self, etc, folder):
        self.train, self.test = etc / "an4_train.fileids", etc / "an4_test.fileids"
        self.lexicon, self.lm, self.folder = etc / "an4.dic", etc / "an4.lm", folder

    @property
    def store(self):
        import dhmm
        from dhmm.store.store import Store

        with self._once("store") as path:
            if path:
                dhmm.features(self.train, path, workers=1)
        return Store.open(self.folder / "store")

    def trained(self, recipe):
        import dhmm

        store = self.store.location
        with self._once(recipe) as path:
            if path:
                dhmm.train(store, path, lexicon=self.lexicon, recipe=recipe, workers=1)
        return self.folder / recipe

    def model(self, recipe):
        from dhmm.models.storage import load_model

        return load_model(self.trained(recipe))

    @contextmanager
    def _once(self, name):
        """Gives the path if it is yet to be made. Other test processes wait meanwhile."""
        with open(self.folder / f"{name}.lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield None if (self.folder / name / "zarr.json").exists() else self.folder / name


@pytest.fixture(scope="session")
def an4(data, tmp_path_factory):
    """Read only, and shared by all test processes."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "an4-shared"
    folder.mkdir(exist_ok=True)
    return An4(data / "an4" / "etc", folder)


@pytest.fixture(scope="session")
def model(synthetic, tmp_path_factory):
    """The folder of a model of monophones, trained on ``synthetic``. Read only."""
    import dhmm

    folder = tmp_path_factory.mktemp("mono") / "model"
    dhmm.train(synthetic.train, folder, lexicon=synthetic.lexicon, recipe="mono", workers=1)
    return folder


@pytest.fixture
def one_core():
    """So that commands start no worker processes unless an example asks for them."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [sorted(cores)[os.getpid() % len(cores)]])
    yield
    os.sched_setaffinity(0, cores)

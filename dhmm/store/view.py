"""A store as an xarray Dataset."""

from functools import partial

import dask.array
import msgspec
import numpy as np
import xarray

from dhmm.arrays import offsets_of
from dhmm.locations import Location
from dhmm.store import chunks
from dhmm.store.batch import speaker_of
from dhmm.store.store import Store


def open_store(location: Location) -> xarray.Dataset:
    """Open a store lazily: frames are read, and checked, only when they are computed.

    Parameters
    ----------
    location : path or URL
        A store that ``features`` or ``write_sequences`` made.

    Returns
    -------
    xarray.Dataset
        ``frames``, of shape (n_frames, n_values), has one Dask chunk for each partition. It holds
        the static features, before normalisation and deltas. Along ``utterance``, whose coordinate
        is the id, lie ``first_frame``, ``n_frames``, ``speaker``, ``recording``, ``text``,
        ``audio``, ``start`` (in seconds) and ``partition``.

    Examples
    --------
    >>> store = dhmm.open_store(dhmm.features("demo/test", "test.zarr").location)
    >>> one = store.isel(utterance=0)
    >>> store.frames[int(one.first_frame) : int(one.first_frame + one.n_frames)].shape[1]
    13
    """
    store = Store.open(location)
    groups = store.manifest.groups
    name = f"dhmm-frames-{store.fingerprint}"
    graph = {
        (name, index, 0): (partial(chunks.read_frames, store.location, group),)
        for index, group in enumerate(groups)
    }
    shape = (tuple(group.n_frames for group in groups), (store.width,))
    frames = dask.array.Array(graph, name, shape, meta=np.empty((0, 0), groups[0].dtype))
    lengths = np.concatenate([np.diff(chunks.read_offsets(store.location, one)) for one in groups])
    rows = [
        (
            each.id,
            speaker_of(each),
            each.recording,
            " ".join(each.words or ()),
            each.audio.encode(errors="backslashreplace").decode(),  # Arrow takes only Unicode.
            each.start,
        )
        for each in store.utterances()
    ]
    ids, speakers, recordings, texts, audio, starts = np.array(rows, object).T
    columns = {
        "first_frame": offsets_of(lengths)[:-1],
        "n_frames": lengths,
        "speaker": speakers,
        "recording": recordings,
        "text": texts,
        "audio": audio,
        "start": starts.astype(float),
        "partition": np.repeat(np.arange(len(groups)), [one.n_utterances for one in groups]),
    }
    return xarray.Dataset(
        {"frames": (("frame", "value"), frames)}
        | {key: ("utterance", column) for key, column in columns.items()},
        coords={"utterance": ids},
        attrs={
            "format": store.manifest.format,
            "corpus": store.corpus or "",
            "fingerprint": store.fingerprint,
            "front_end": msgspec.json.encode(store.manifest.front_end).decode(),
        },
    )

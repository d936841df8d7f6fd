"""Teach a network to tell from a simulated copy which state its clean original was in."""

from collections.abc import Mapping

import numpy as np
from msgspec import structs

from dhmm import progress
from dhmm.arrays import Array, neighbours, offsets_of
from dhmm.graphs.topology import SPOKEN_NOISE
from dhmm.models.boundary_model import BoundaryNetwork
from dhmm.models.model import Model
from dhmm.networks.learning import train_copies
from dhmm.networks.perceptron import Perceptron
from dhmm.store.store import Store
from english_model.teaching import PAUSE, UNTAUGHT

_CONTEXT = np.array([-11, -8, -6, -4, -3, -2, -1, 0, 1, 2, 3, 4, 6, 8, 11])
_HIDDEN = 320, 256, 256
_LEARNING_RATE, _MINIBATCH = 0.002, 512
_ROUNDS = 24  # The learning rate falls with each.
_NOISE = 0.15  # on the normalised inputs
# In slow speech it is the steady parts that grow, so the far frames are drawn in, not the near.
_TEMPOS, _NEAR = (0.5, 0.75, 1.0, 1.0, 1.0, 1.2), 2


def trained_network(
    model: Model, store: Store, targets: Mapping[str, Array], *, passes: float
) -> BoundaryNetwork:
    """``targets`` has each utterance's states, which are numbered as the model's are."""
    front_end, topology = structs.replace(model.front_end, deltas=0), model.topology
    blocks, said = [], []
    for batch in (partition.read() for partition in store.partitions):
        blocks.append(front_end.finish(batch.frames, batch.offsets, batch.speakers))
        lengths = zip(batch.utterances, np.diff(batch.offsets), strict=True)
        said += [targets[utterance.id][:length] for utterance, length in lengths]
    frames, states = np.concatenate(blocks), np.concatenate(said)
    offsets, taught = offsets_of(list(map(len, said))), np.flatnonzero(states != UNTAUGHT)

    # The states of silence share an output, and those of spoken noise have none.
    is_pause = topology.unit_of == 0
    is_phone = ~is_pause & (topology.unit_of != topology.units.index(SPOKEN_NOISE))
    output = np.select([is_phone, is_pause], [np.cumsum(is_phone), PAUSE], BoundaryNetwork.NONE)
    classes = output[states]
    counts = np.bincount(classes[taught], minlength=output.max() + 1) + 1

    random = np.random.default_rng(0)
    near = _CONTEXT.clip(-_NEAR, _NEAR)
    contexts = np.rint(near + np.outer(_TEMPOS, _CONTEXT - near)).astype(np.int64)
    network = Perceptron.untrained([len(_CONTEXT) * frames.shape[1], *_HIDDEN, len(counts)], random)

    def examples(rows: Array) -> list[tuple[Array, Array]]:
        seen = neighbours(offsets, rows, contexts[random.integers(len(contexts), size=len(rows))])
        inputs = frames.take(seen, axis=0).reshape(len(rows), -1)
        inputs += np.float32(_NOISE * 12**0.5) * (random.random(inputs.shape, np.float32) - 0.5)
        return [(inputs, classes[rows])]

    shuffled = np.concatenate([random.permutation(taught) for _ in range(int(np.ceil(passes)))])
    rounds = np.array_split(shuffled[: int(passes * len(taught))], _ROUNDS)
    with progress.bar("Training the network", _ROUNDS) as bar:
        for done, order in enumerate(rounds):
            rate = _LEARNING_RATE * (1 - done / _ROUNDS)
            copies = train_copies([network], examples, order, rate, minibatch=_MINIBATCH)
            (network,) = copies.averaged([network])
            bar.advance()
    log_priors = np.log(counts / counts.sum()).astype(np.float32)
    return BoundaryNetwork(front_end, _CONTEXT, network, log_priors, output, topology.shape_digest)

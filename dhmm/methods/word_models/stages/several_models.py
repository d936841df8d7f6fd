"""Several models for each word, one for each cluster of its examples."""

from dataclasses import replace

import numpy as np

from dhmm.arrays import Array, offsets_of, take_rows
from dhmm.emissions.autoregressive import AutoregressiveMixtures
from dhmm.emissions.family import Emissions, MixtureStatistics
from dhmm.formats.lexicon import Entry
from dhmm.frontend.prediction import levinson
from dhmm.graphs.lexicon import Lexicon
from dhmm.graphs.topology import Topology
from dhmm.methods.word_models.word_spans import FIRST_WORD, UnitSpans, unit_spans
from dhmm.methods.word_models.word_starts import clustering_of, copies, estimated, rebuilt
from dhmm.models.model import Model
from dhmm.models.parts import Aspect
from dhmm.store.batch import Batch
from dhmm.store.partition import Partition
from dhmm.training.kmeans import Clusters, KMeans, Points, kmeans
from dhmm.training.settings import Count
from dhmm.training.stage import NEW_STATES, Contract, Run, Stage, Trait
from dhmm.training.targets import labelled_statistics

_PARTS = 5
_SPECTRUM = 64
_FEWEST_EXAMPLES = 4


class SeveralModels(Stage, frozen=True, tag="several_models"):
    """Clusters each word's examples, and starts an HMM from equal parts of each cluster's.

    The HMMs are then pronunciations of the word, so in later passes an example trains whichever
    suits it. A cluster of fewer than four examples joins the largest one.

    Parameters
    ----------
    models
        The largest number of HMMs of a word.
    """

    CONTRACT = Contract(
        needs=(Trait.WORDS,),
        refuses=(Trait.FULL, Trait.DISCRETE),
        changes=(Aspect.UNITS, *NEW_STATES),
        makes=(Trait.WORDS,),
    )

    models: Count = 2

    def apply(self, model: Model, run: Run) -> Model:
        old, names = model, model.lexicon.units
        sizes = np.where(np.arange(len(names)) < FIRST_WORD, 1, self.models)
        settings = KMeans(restarts=3)
        clusters = kmeans(
            run.engine, run.store.partitions, _read, old, sizes=sizes, settings=settings
        )
        parents, unit_of_cluster = list(range(len(names))), np.repeat(np.arange(len(names)), sizes)
        for unit in range(FIRST_WORD, len(names)):
            rows = np.arange(*clusters.offsets[unit : unit + 2])
            for row in rows[np.argsort(-clusters.counts[rows], kind="stable")][1:]:
                if clusters.counts[row] >= _FEWEST_EXAMPLES:
                    unit_of_cluster[row] = len(parents)
                    parents.append(unit)
        lexicon = _with_variants(model.lexicon, parents)
        matrices = map(model.topology.matrix, parents)
        topology = Topology.from_matrices(dict(zip(lexicon.units, matrices, strict=True)))
        first = model.emissions._of_components(np.zeros(1, np.int64), np.arange(2))
        like = copies(replace(first, weights=np.ones(1)), topology.n_states)  # type: ignore[type-var]
        shared = (old, clusters, unit_of_cluster, topology, like)
        emissions = estimated(like, run.gather(_statistics, shared, name="even parts"))
        note = f"{len(parents) - FIRST_WORD:,} models for {len(names) - FIRST_WORD:,} words"
        return rebuilt(replace(model, lexicon=lexicon), topology, emissions).noted(self.name, note)


def _with_variants(lexicon: Lexicon, parents: list[int]) -> Lexicon:
    """A new unit is named after its parent, as ``seven#2``."""
    names = list(lexicon.units)
    family = {name: [name] for name in names}
    taken = set(names)
    for parent in parents[len(names) :]:
        name = f"{names[parent]}#{len(family[names[parent]]) + 1}"
        while name in taken:
            name += "#"
        taken.add(name)
        names.append(name)
        family[names[parent]].append(name)
    entries = [Entry(e.word, (unit,)) for e in lexicon.entries() for unit in family[e.phones[0]]]
    return Lexicon.of(entries, names, "words")


def _outlines(batch: Batch, spans: UnitSpans, emissions: Emissions) -> Points:
    """A point for each span: the mean spectra of its fifths, side by side."""
    width, _ = clustering_of(emissions)
    edges = spans.start[:, None] + spans.length[:, None] * np.arange(_PARTS + 1) // _PARTS
    begin, stop = edges[:, :-1].ravel(), np.maximum(edges[:, 1:], edges[:, :-1] + 1).ravel()
    rows = take_rows(np.stack([begin, stop], axis=1).ravel(), 2 * np.arange(len(begin)))[0]
    sums = np.add.reduceat(batch.frames[rows, :width], offsets_of(stop - begin)[:-1], dtype="f8")
    means = sums / (stop - begin)[:, None]
    if isinstance(emissions, AutoregressiveMixtures):
        means = np.log(np.abs(np.fft.rfft(levinson(means)[0], max(_SPECTRUM, 2 * width))))
    else:
        means /= emissions.spread  # type: ignore[attr-defined]
    return Points(means.reshape(len(edges), _PARTS * means.shape[1]), spans.unit)


def _read(partition: Partition, old: Model) -> Points:
    return _outlines(*unit_spans(partition, old), old.emissions)


def _statistics(
    partition: Partition, shared: tuple[Model, Clusters, Array, Topology, Emissions]
) -> MixtureStatistics:
    old, clusters, unit_of_cluster, topology, like = shared
    batch, spans = unit_spans(partition, old)
    units = unit_of_cluster[clusters.assign(_outlines(batch, spans, old.emissions))]
    rows, states = spans._replace(unit=units).even_states(topology.first_state)
    return labelled_statistics(like, batch.frames, rows, states)

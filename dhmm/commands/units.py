"""Label a corpus with a model's discovered units, and compare those with its phones."""

from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from dhmm import locations
from dhmm.arrays import Array
from dhmm.commands.arguments import documented
from dhmm.commands.printing import skipped_lines, table
from dhmm.corpus.utterance import Utterance
from dhmm.engine import open_engine
from dhmm.errors import InputError, Skipped
from dhmm.extraction import derive_store, store_for
from dhmm.formats.names import safe_relative_path
from dhmm.frontend.external import External
from dhmm.frontend.settings import FrontEnd
from dhmm.jobs.claim import claim
from dhmm.locations import Location
from dhmm.methods.unit_discovery.agreement import count_agreement
from dhmm.methods.unit_discovery.inventory import Inventory
from dhmm.models.built_in import resolve_model
from dhmm.models.storage import load_model
from dhmm.recognition.output import (
    Lines,
    Recognised,
    RecognisedFiles,
    file_names,
)
from dhmm.scoring.units import Agreement
from dhmm.store.batch import Batch
from dhmm.store.manifest import is_store
from dhmm.store.partition import Partition

_SECONDS_PLOTTED = 6.0


class Labelled(msgspec.Struct, frozen=True, kw_only=True):
    """What ``units`` did.

    Attributes
    ----------
    out : str
        The folder of the results.
    files : tuple of str
        What was written in it.
    utterances, segments : int
        How many were labelled.
    units, units_used : int
        How many units the model has, and how many of them were found.
    agreement : Agreement or None
        With the corpus's phone labels, if it has any.
    skipped : tuple of Skipped
        The utterances that could not be read.
    """

    out: str
    files: tuple[str, ...]
    utterances: int
    segments: int
    units: int
    units_used: int
    agreement: Agreement | None
    skipped: tuple[Skipped, ...]

    def __str__(self) -> str:
        rows = {
            "labelled": f"{self.utterances:,} utterances",
            "found": f"{self.segments:,} segments, of {self.units_used:,} of {self.units:,} units",
            "written": f"{', '.join(self.files)} in {self.out}",
        }
        features = []
        if found := self.agreement:
            rows["segments"] = f"{found.segments_per_phone:.2f} a phone"
            rows["cuts"] = f"{found.cuts}; if evenly spaced, {found.even_cuts}"
            rows["information"] = (
                f"{found.mutual_information:.2f} of the phones' {found.phone_entropy:.2f} bits"
            )
            if found.mean_balanced_accuracy is not None:
                rows["detectors"] = f"{found.mean_balanced_accuracy:.1f} % balanced accuracy"
                measured = ((f, a) for f, a in found.balanced_accuracy.items() if a is not None)
                features = [f"  {feature:<14}{accuracy:.1f} %" for feature, accuracy in measured]
        return "\n".join([*table(rows), *features, *skipped_lines(self.skipped)])


@documented
def units(
    model: Location,
    corpus: Location,
    out: Location,
    *,
    plots: int = 3,
    pattern: str | None = None,
    channel: int | None = None,
    workers: int | None = None,
    scheduler: Location | None = None,
    client: Any = None,
    overwrite: bool = False,
) -> Labelled:
    """Label a corpus with a model's discovered units, as training did, without the HMMs.

    It writes ``text``, ``phones.ctm``, TextGrids, some pictures, and the store ``evidence`` of the
    frames that were segmented.

    Parameters
    ----------
    model : path or URL
        A model that was trained with the recipe ``units``.
    plots : int
        So many of the first utterances are drawn.

    Returns
    -------
    Labelled
        Counts of segments and units, and their agreement with the corpus's phone labels, if it has
        any.

    Examples
    --------
    >>> trained = dhmm.train("demo/test", "discovered", recipe="units")
    >>> dhmm.units("discovered", "demo/test", "labelled", plots=0).utterances
    36
    """
    loaded = load_model(model)
    if not loaded.has(Inventory):
        remedy = "Train one with: dhmm train CORPUS MODEL --recipe units"
        raise InputError("this model has no discovered units", file=model, remedy=remedy)
    if plots < 0:
        raise InputError(f"plots must be 0 or more, not {plots}")
    front_end, inventory = shared = loaded.front_end, loaded[Inventory]
    job = {"model": resolve_model(model), "corpus": locations.resolve(corpus)}
    reading: dict[str, Any] = {"pattern": pattern, "channel": channel}
    with (
        open_engine(workers=workers, scheduler=scheduler, client=client) as engine,
        claim(out, "units", job | reading, overwrite=overwrite) as claimed,
    ):
        store = store_for(corpus, front_end, engine, claimed.store, **reading)
        claimed.announce(file_names("phones", n_best=False, in_textgrids=store.utterances()))
        width = inventory.centres.shape[1]
        analysis = External(values=width, frame_shift=front_end.frame_shift)
        evidence = locations.join(claimed.location, "evidence")
        if overwrite and is_store(evidence):  # Whatever is kept of it would be swept as stale.
            locations.remove(evidence)
        stored = derive_store(
            store, _label, shared, engine, evidence,
            front_end=FrontEnd(analysis=analysis, normalise="none", deltas=0),
        )  # fmt: skip
        pairs = list(zip(store.partitions, stored.partitions, strict=True))
        counts = engine.map_reduce(count_agreement, pairs, shared, name="agreement")
        found = RecognisedFiles(engine.map(_lines, stored.partitions, name="lines"))
        claimed.check()
        files = found.write(claimed.location, store.skipped, "phones", n_best=False)
        n_grids = found.write_textgrids(claimed, "units", engine)
        joint = counts.by_class()
        pictures = _pictures(pairs, front_end, inventory, joint, plots)
        for name, content in pictures.items():
            locations.write_bytes(locations.join(claimed.location, "plots", name), content)
        claimed.finish()
    return Labelled(
        out=claimed.location,
        files=(*files, f"{n_grids:,} TextGrids", "evidence", *["plots"] * bool(pictures)),
        utterances=found.n_utterances,
        segments=sum(stored.phone_labels.values()),
        units=len(inventory.centres),
        units_used=len(stored.phone_labels),
        agreement=counts.agreement(inventory.segmentation.evidence.names) if joint else None,
        skipped=store.skipped,
    )


def _label(partition: Partition, shared: tuple[FrontEnd, Inventory]) -> Batch:
    front_end, inventory = shared
    return inventory.named(front_end, inventory.segmentation.segmented(front_end, partition.read()))


def _lines(partition: Partition, _: None) -> Lines:
    return Lines.of(list(map(_recognised, partition.utterances())), n_best=False)


def _recognised(utterance: Utterance) -> Recognised:
    spans = [
        each._replace(start=utterance.start + each.start, end=utterance.start + each.end)
        for each in utterance.phones or ()
    ]
    candidates = [(0.0, [each.label for each in spans])]
    names = utterance.output_stem, utterance.ctm_channel
    return Recognised(utterance.id, utterance.recording, spans, candidates, *names)


def _pictures(
    pairs: Sequence[tuple[Partition, Partition]],
    front_end: FrontEnd,
    inventory: Inventory,
    joint: dict[str, Array],
    count: int,
) -> dict[str, bytes]:
    if not count:
        return {}
    from dhmm.reporting.units import posteriorgram, units_against_phones

    evidence = inventory.segmentation.evidence
    pictures: dict[str, bytes] = {}
    for base, labelled in pairs:
        if len(pictures) == count:
            break
        batch = labelled.read()
        for row, utterance in enumerate(base.utterances()[: count - len(pictures)]):
            frames = batch.frames_of(row)[: round(_SECONDS_PLOTTED / front_end.frame_shift)]
            start = front_end.frame_origin
            pictures[f"posteriorgrams/{safe_relative_path(utterance.id)}.png"] = posteriorgram(
                frames,
                evidence.names,
                (start, start + len(frames) * front_end.frame_shift),
                batch.utterances[row].phones or (),
                utterance.phones or (),
                title=utterance.id,
                posteriors=evidence.detectors is not None,
            )
    if joint:
        frames = np.array(list(joint.values())).T
        pictures["units_against_phones.png"] = units_against_phones(frames, list(joint))
    return pictures

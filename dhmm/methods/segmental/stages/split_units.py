"""Variants of each unit for the speaker's sex, and for whether a vowel comes before it."""

from dataclasses import replace
from itertools import product
from typing import cast

import numpy as np

from dhmm.arrays import Array, take_rows
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.emissions.gaussian import GaussianPrior
from dhmm.graphs.segment_graphs import fewest_frames
from dhmm.graphs.topology import Topology
from dhmm.methods.segmental.labelled import UNTOLD, labelled, take_census, vowels_of
from dhmm.methods.segmental.unit_training import Segments, SegmentTrainer, UnitModels
from dhmm.methods.segmental.units import SEXES, Units
from dhmm.models.fit import Fit
from dhmm.models.model import Model
from dhmm.store.partition import Partition
from dhmm.training.gaussians import diagonal_mixtures
from dhmm.training.settings import Count, PositiveOrZero
from dhmm.training.stage import NOT_DIAGONAL, Contract, Run, Stage, Trait


class SplitUnits(Stage, frozen=True, tag="split_units"):
    """Makes variants of each phone, which start from its HMM and train on their own segments.

    Where a variant would be rare, the plain phone serves. The search keeps a path to one sex, which
    it chooses by likelihood.

    Parameters
    ----------
    by_sex
        Split by the speaker's sex, if the corpus names both.
    by_vowel
        Split by whether a vowel of ARPAbet, IPA or SAMPA comes before.
    fewest_segments
        The number of segments that a variant needs.
    most
        Only so many of the commonest variants are made.
    prior_frames
        Each Gaussian is drawn towards the plain phone's with the weight of so many frames.
    passes
        The passes of Baum-Welch.
    """

    CONTRACT = Contract(
        needs=(Trait.LABELS, Fit), refuses=(Trait.TREES, *NOT_DIAGONAL), makes=(Units,)
    )

    by_sex: bool = True
    by_vowel: bool = True
    fewest_segments: Count = 150
    most: Count | None = None
    prior_frames: PositiveOrZero = 20.0
    passes: Count = 3

    def advance(self, model: Model, run: Run, step: int) -> Model | None:
        if step == 0:
            return self._split(model, run)
        if step > self.passes or (units := model.part(Units)) is None:
            return None
        parent = diagonal_mixtures(model, self.name).take(units.parent)
        weight = self.prior_frames
        prior = GaussianPrior(
            mean=parent.means,
            mean_count=weight,
            scatter=weight * parent.variances,
            scatter_count=weight,
            weight_counts=weight * parent.weights,
        )
        shared = replace(model, history=()), fewest_frames(units.topology)
        trainer = SegmentTrainer(run.engine, run.store.partitions, _read, shared, {"prior": prior})
        models = trainer.refine(
            UnitModels(units.topology, cast(DiagonalMixtures, units.emissions)), 1
        )
        return model.with_parts(replace(units, **models._asdict()))

    def expected_steps(self) -> int:
        return 1 + self.passes

    def _split(self, model: Model, run: Run) -> Model:
        plain, census = Units.plain(model), take_census(model, run)
        counts, names = census.by_context.sum(axis=3), model.topology.units
        by_sex = self.by_sex and counts[:UNTOLD].any(axis=(1, 2)).all()
        sexes = [(slice(i, i + 1), f"/{sex}") for i, sex in enumerate(SEXES)]
        places = [(slice(0, 1), ""), (slice(1, 2), "/after-vowel")]
        whole = [(slice(None), "")]
        variants = [
            (counts[sex, place, phone].sum(), (sex, place, phone), f"{names[phone]} {a}{b}")
            for (sex, a), (place, b), phone in product(
                sexes if by_sex else whole, places if self.by_vowel else whole, range(1, len(names))
            )
        ]
        totals = counts.sum(axis=(0, 1))
        variants = [
            each for each in variants if self.fewest_segments <= each[0] < totals[each[1][2]]
        ]
        variants = sorted(variants, key=lambda each: -each[0])[: self.most]
        note = f"{len(variants):,} variants have {self.fewest_segments:,} segments or more"
        note += "; the corpus does not name both sexes" * (self.by_sex and not by_sex)
        model = model.without(Units).noted(self.name, note)
        if not variants:
            return model
        choice = plain.choice.copy()
        for unit, (_, where, _) in enumerate(variants, len(names)):
            choice[where] = unit
        phone = np.append(plain.phone, [where[2] for _, where, _ in variants])
        matrices = map(plain.topology.matrix, phone)
        named = zip((*names, *(name for *_, name in variants)), matrices, strict=True)
        parent = plain.emission[take_rows(plain.topology.first_state, phone)[0]]
        emissions = diagonal_mixtures(model, self.name).take(parent)
        topology, emission = Topology.from_matrices(dict(named)), np.arange(len(parent))
        units = Units(topology, emissions, emission, parent, phone, choice, vowels_of(model))
        return model.with_parts(units)


def _read(partition: Partition, shared: tuple[Model, Array]) -> Segments:
    """The segments of variants. Plain phones get none, and so stay as they are."""
    model, least = shared
    (batch, spans, sex, after_vowel), units = labelled(partition, model), model[Units]
    unit = units.choice[sex % UNTOLD, after_vowel, spans.item]
    kept = (unit != spans.item) & ((sex != UNTOLD) | (len(units.sexes) == 1))
    return Segments.cut(batch.frames, spans.start[kept], spans.stop[kept], unit[kept], least)

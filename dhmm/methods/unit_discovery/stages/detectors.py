"""Train networks that detect articulatory features, or take them from another model."""

import warnings
from dataclasses import replace

from msgspec import structs

from dhmm.errors import DhmmWarning, InputError
from dhmm.graphs.topology import SPOKEN_NOISE
from dhmm.methods.unit_discovery.articulation import networks
from dhmm.methods.unit_discovery.articulation.table import read_feature_table
from dhmm.methods.unit_discovery.articulation.targets import Teacher, examples_of
from dhmm.methods.unit_discovery.detectors import Detectors
from dhmm.models.fit import Fit
from dhmm.models.model import Model
from dhmm.models.storage import load_model
from dhmm.networks.learning import TrainedCopies
from dhmm.store.partition import Partition
from dhmm.training.settings import Count, CountOrZero, InputNoise, Positive
from dhmm.training.stage import NEW_HMMS, Contract, Run, Situation, Stage, Trait
from dhmm.training.stages.flat_start import FlatStart
from dhmm.training.stages.reestimate import Reestimate

_PARTITIONS_A_ROUND = 4
_NO_PHONES = (
    "Give a corpus with phone labels, or transcripts and a --lexicon; or name trained detectors "
    'in the recipe, with: model = "FOLDER"'
)


class TrainDetectors(Stage, frozen=True, tag="detectors"):
    """Trains detectors of articulatory features: a left, a right and a merging network.

    Parameters
    ----------
    table
        A TOML file that lists the phones with each feature. The default is for English.
    model
        Take this model's detectors, and train none.
    optional
        Do nothing, and not fail, where no phones are known.
    reach
        Each side sees the static values of so many frames, under half a window.
    coefficients
        It sees each value's course as so many terms of a DCT.
    hidden
        The number of hidden units in each network.
    separate
        Train three networks for each feature, in place of three for all. It takes about 20 times
        the arithmetic.
    passes, merger_passes
        The passes of the two sides, and then of the merger.
    learning_rate
        Adam's first rate.
    noise
        The deviation of the noise on the standardised inputs, which keeps the networks from
        overfitting the training speakers.
    hours
        A pass takes an even sample of about so many hours.
    seed
        The seed of the weights and of the noise.
    aligner
        The stages that train monophones first, where there are neither phone labels nor trained
        HMMs.
    """

    CONTRACT = Contract(makes=(Detectors,))

    table: str | None = None
    model: str | None = None
    optional: bool = False
    reach: Count = 15
    coefficients: Count = 11
    hidden: Count = 500
    separate: bool = False
    passes: Count = 12
    merger_passes: Count = 4
    learning_rate: Positive = 0.003
    noise: InputNoise = 1.0
    hours: Positive = 20.0
    seed: CountOrZero = 0
    aligner: tuple[FlatStart | Reestimate, ...] = (
        FlatStart(),
        Reestimate(passes=8, hours=2),
        Reestimate(passes=12, size=0.4),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.coefficients > self.reach + 1:
            raise InputError(f"a reach of {self.reach} has at most {self.reach + 1} coefficients")
        if self.table is not None and self.model is not None:
            raise InputError("table and model exclude one another")
        if [type(each) for each in self.aligner[:1] + self.aligner[-1:]] != [FlatStart, Reestimate]:
            raise InputError("aligner must begin with flat_start and end with reestimate")

    def contract(self, given: Situation) -> Contract:
        """Where the stages ``aligner`` run, they leave trained HMMs."""
        if self.model or given.labelled or {Fit, Trait.WORDS, Trait.LABELS} & {*given.facts}:
            return self.CONTRACT
        return self.CONTRACT._replace(changes=NEW_HMMS, makes=(Detectors, Fit))

    def inputs(self) -> object:
        if self.model is not None:
            return load_model(self.model).part(Detectors)
        return read_feature_table(self.table)

    def expected_steps(self) -> int:
        return 1 if self.model else self.passes + self.merger_passes + 1

    def advance(self, model: Model, run: Run, step: int) -> Model | None:
        if self.model is not None:
            return None if step else self._borrowed(model, self.model)
        if not run.store.phone_labels and not self._can_align(model):
            if not self.optional:
                raise InputError(
                    "detectors learn from phones, and none are known", remedy=_NO_PHONES
                )
            return None if step else model.noted(self.name, "left out: no phones are known")
        aligning = [(each, i) for each in self.aligner for i in range(each.expected_steps())]
        if not step:
            untrained = not run.store.phone_labels and not model.has(Fit)
            run.scratch["aligner_steps"] = len(aligning) * untrained
        if step < run.scratch["aligner_steps"]:
            stage, its_step = aligning[step]
            return stage.advance(model, run, its_step)
        step -= run.scratch["aligner_steps"]
        return self._round(model, run, step - 1) if step else self._untrained(model, run)

    def _can_align(self, model: Model) -> bool:
        kind = model.lexicon.kind
        return kind == "phones" or (kind == "letters" and self.table is not None)

    def _teacher(self, model: Model) -> Teacher:
        detectors = model.part(Detectors)
        table = detectors.table if detectors else read_feature_table(self.table)
        aligner = None
        if self._can_align(model) and model.has(Fit):
            aligner = replace(model.without(Detectors), history=())
        return Teacher(model.front_end, table, aligner)

    def _sample(self, model: Model, run: Run) -> tuple[Partition, ...]:
        return run.sample(3600 * self.hours / model.front_end.frame_shift)

    def _untrained(self, model: Model, run: Run) -> Model:
        teacher = self._teacher(model.without(Detectors))
        shared = (teacher, self.reach, self.coefficients)
        found = run.engine.map_reduce(_survey, self._sample(model, run), shared, name="detectors")
        strangers = found["strangers"]
        self._report(strangers, found["sums"].count)
        detectors = networks.untrained(
            found["sums"],
            teacher.table,
            reach=self.reach,
            coefficients=self.coefficients,
            hidden=self.hidden,
            separate=self.separate,
            seed=self.seed,
        )
        source = "phone labels" if run.store.phone_labels else "alignments"
        note = f"{len(detectors.features)} features, from the {source} of "
        note += f"{found['sums'].count:,} frames"
        if strangers:
            note += f"; not in the table: {' '.join(sorted(strangers)[:12])}"
        return model.with_parts(detectors).noted(self.name, note)

    def _report(self, strangers: dict[str, int], n_known: int) -> None:
        """Refuse a table that is for other phones, and warn of one that lacks many frames'."""
        strangers = {label: n for label, n in strangers.items() if label != SPOKEN_NOISE}
        if not n_known and not strangers:
            raise InputError("no utterance has phones to learn from", remedy=_NO_PHONES)
        share = sum(strangers.values()) / (n_known + sum(strangers.values()))
        listed = " ".join(sorted(strangers, key=lambda label: -strangers[label])[:12])
        cause = f"the table of features lacks the phones of {share:.0%} of the frames: {listed}"
        remedy = 'Name a table for these phones in the recipe, with: table = "FILE.toml"'
        if share > 0.3:
            raise InputError(cause, file=self.table, remedy=remedy)
        if share > 0.03:
            warnings.warn(f"{cause}. They are not learned from.", DhmmWarning, stacklevel=1)

    def _round(self, model: Model, run: Run, number: int) -> Model | None:
        """A few partitions from all over the corpus; the rate falls as each network settles."""
        partitions = self._sample(model, run)
        rounds = -(-len(partitions) // _PARTITIONS_A_ROUND)
        merger = number >= self.passes * rounds
        done = number / rounds
        done = (done - self.passes) / self.merger_passes if merger else done / self.passes
        if done >= 1:
            return None
        rate = self.learning_rate * (1 - done)
        lesson = networks.Lesson(merger, rate, self.noise, 1_000_003 * self.seed + number)
        shared = (self._teacher(model), model[Detectors], lesson)
        chosen = partitions[number % rounds :: rounds]
        copies = run.engine.map_reduce(_learn, chosen, shared, name="detectors")
        return model.with_parts(networks.averaged(model[Detectors], lesson, copies))

    def _borrowed(self, model: Model, location: str) -> Model:
        other = load_model(location)
        if not other.has(Detectors):
            remedy = "Name a model of the recipe units or tandem, trained where phones are known."
            raise InputError("this model has no detectors", file=location, remedy=remedy)
        theirs, ours = structs.asdict(other.front_end), structs.asdict(model.front_end)
        unlike = [n for n in ours if theirs[n] != ours[n] and not n.startswith(("delta", "prior"))]
        if unlike:
            name, *_ = unlike
            cause = f"its detectors need another front end: {name} is {theirs[name]}"
            remedy = f"Here it is {ours[name]}. Set it under [front_end] in the recipe."
            raise InputError(cause, file=location, remedy=remedy)
        borrowed = model.with_parts(other[Detectors])
        return borrowed.noted(self.name, f"taken from {location}")


def _survey(partition: Partition, shared: tuple[Teacher, int, int]) -> dict:
    examples, strangers = examples_of(partition, shared[0])
    return {"sums": networks.sum_inputs(examples, *shared[1:]), "strangers": strangers}


def _learn(
    partition: Partition, shared: tuple[Teacher, Detectors, networks.Lesson]
) -> TrainedCopies:
    return networks.learn(examples_of(partition, shared[0])[0], *shared[1:])

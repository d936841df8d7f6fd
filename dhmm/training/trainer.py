"""Running a recipe's stages, with a checkpoint after every step."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from msgspec import structs, to_builtins

from dhmm import locations, progress
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.engine import forecast, ledger
from dhmm.errors import DhmmError, DhmmWarning, InputError
from dhmm.graphs.lexicon import Lexicon
from dhmm.graphs.topology import Topology, left_to_right
from dhmm.graphs.tying import Tying
from dhmm.models.model import Model
from dhmm.persistence import digest, pack, unpack
from dhmm.store.store import Store
from dhmm.training.checkpoint import (
    Checkpoint,
    CheckpointWriter,
    read_checkpoint,
    write_checkpoint,
)
from dhmm.training.order import check_order, situation_of, without_stale_parts
from dhmm.training.recipe import Recipe, parse_stages
from dhmm.training.speakers import for_new_speakers
from dhmm.training.stage import DataPart, Run, Stage
from dhmm.training.with_encoder import starting_front_end
from dhmm.version import VERSION

Value = TypeVar("Value")


def blank_model(recipe: Recipe, store: Store, lexicon: Lexicon) -> Model:
    """What the first stage is given: the front end, the words, and one empty state a unit."""
    topology = Topology.from_matrices(dict.fromkeys(lexicon.units, left_to_right(1)))
    front_end = starting_front_end(recipe, store.front_end)
    ones = np.ones(front_end.width)
    emissions = DiagonalMixtures.flat(topology.n_states, 0 * ones, ones)
    decoding = structs.replace(recipe.decoding, n_trained_words=len(lexicon.words))
    if lexicon.of_labels:
        decoding = structs.replace(decoding, grammar="phones")
    elif 0 < sum(store.vocabulary.values()) <= store.n_utterances:
        decoding = structs.replace(decoding, grammar="isolated")
    tying = Tying.untied(topology)
    return Model(front_end, lexicon, topology, tying, emissions, decoding=decoding)


def inputs_digest(stages: Sequence[Stage], model: Model, store: Store) -> str:
    """A name for all that training depends on."""
    return digest([to_builtins(stages), [s.inputs() for s in stages], model, store.fingerprint])


def needs_of(recipe: Recipe, hours: float) -> forecast.Needs:
    """An estimate for training on so many hours, in which each step counts as one pass."""
    passes: list[float] = []
    components = 0.0
    for stage in recipe.stages:
        sampled = min(getattr(stage, "hours", None) or hours, hours)
        passes += [sampled] * stage.expected_steps()
        n_frames = 3600 * sampled / recipe.front_end.frame_shift
        components = max(components, stage.expected_components(n_frames))
    return forecast.for_training(passes, components)


def run_stages(stages: Sequence[Stage], model: Model, run: Run, *, restart: bool = False) -> Model:
    """Train, going on from the checkpoint in ``run.work`` if there is one.

    A checkpoint of other data or settings is refused, unless told to ``restart``.
    """
    file = run.work and locations.join(run.work, "checkpoint.npz")
    for message in check_order(stages, situation_of(model, run.store)):
        warnings.warn(message, DhmmWarning, stacklevel=1)
    at = _starting_point(stages, model, run.store, file, restart=restart)
    if at.version != VERSION:
        stages = parse_stages(at.stages, str(file))
    stages = [stage for stage in stages if stage.suits(isolated=model.decoding.isolated)]
    run_for = _remembering(run)
    with CheckpointWriter(lambda at: write_checkpoint(file, at) if file else None) as writer:
        try:
            while at.stage < len(stages):
                # Each step's model takes the place of the last, or two would be held.
                for at in _steps(stages, at, run_for):  # noqa: B020
                    writer.write(at)
                at = at._replace(stage=at.stage + 1, step=0, scratch={})
        except Exception as error:
            if not isinstance(error, DhmmError):
                error.add_note(_where(stages, at.stage, file))
            raise
    ledger.heading("finishing")
    ended = [type(part) for part in at.model.parts_like(DataPart) if part.ENDS_WITH_RUN]
    trained = at.model.without(*ended)
    return for_new_speakers(trained, run_for(trained))


def _starting_point(
    stages: Sequence[Stage], model: Model, store: Store, file: str | None, *, restart: bool
) -> Checkpoint:
    data = digest([store.fingerprint, [[e.word, *e.phones] for e in model.lexicon.entries()]])
    inputs = inputs_digest(stages, model, store)
    start = Checkpoint(inputs, data, VERSION, to_builtins(list(stages)), 0, 0, model, {})
    if not file or (saved := read_checkpoint(file)) is None:
        return start
    if saved.version != VERSION and saved.data == data and not restart:
        progress.notice(
            f"dhmm {saved.version} began this model, so it is finished with that version's stages."
        )
    elif saved.inputs != inputs:
        if restart:
            return start
        what = "recipe" if saved.data == data else "audio, the transcripts or the lexicon"
        raise InputError(
            f"the {what} changed after this checkpoint was written",
            file=file,
            remedy="Undo the change to go on, or pass --overwrite to train from the start.",
        )
    progress.notice(f"Going on from stage {saved.stage + 1}, step {saved.step + 1}.")
    return saved


def _remembering(run: Run) -> Callable[[Model], Run]:
    """``run.for_model``, which is worked out again only for other parts or another front end."""
    runs: dict[str, Run] = {}

    def run_for(model: Model) -> Run:
        key = digest([model.front_end, model.parts_like(DataPart)])
        if key not in runs:
            runs[key] = run.for_model(model)
        return runs[key]

    return run_for


def _steps(
    stages: Sequence[Stage], at: Checkpoint, run_for: Callable[[Model], Run]
) -> Iterator[Checkpoint]:
    """Where the run stands after each step that is left of a stage."""
    stage = stages[at.stage]
    title = f"[{at.stage + 1}/{len(stages)}] {stage.name}"
    ledger.heading(title)
    with progress.bar(title, max(stage.expected_steps() - at.step, 1)) as bar:
        while True:
            run = run_for(at.model)
            run.engine.foresee(sum(each.expected_steps() for each in stages[at.stage :]) - at.step)
            run.scratch.clear()
            run.scratch.update(at.scratch)
            if (after := stage.advance(at.model, run, at.step)) is None:
                return
            bar.describe(title + _news(at.model, after, at.step, stage))
            after = without_stale_parts(at.model, after, stage.name)
            after = replace(_as_saved(replace(after, history=())), history=after.history)
            at = at._replace(step=at.step + 1, model=after, scratch=_as_saved({**run.scratch}))
            yield at
            bar.advance()


def _where(stages: Sequence[Stage], number: int, file: str | None) -> str:
    """A note for an exception that dhmm cannot explain."""
    note = f"It happened in stage {number + 1} of {len(stages)}, {stages[number].name}."
    if file and number:
        note += f" The checkpoint {file} is good: the same command goes on from it."
    return note


def _as_saved(value: Value) -> Value:
    """With arrays in the order in memory that they would be read back in, which sums depend on."""
    tree, arrays, _ = pack(value)
    if all(array.flags.c_contiguous for array in arrays.values()):
        return value
    return unpack(tree, {name: np.array(array, order="C") for name, array in arrays.items()})


def _news(before: Model, after: Model, step: int, stage: Stage) -> str:
    if len(after.history) == len(before.history):
        return ""
    last = after.history[-1]
    if last.log_likelihood is None:
        return f": {last.note}" if last.note else ""
    return (
        f", pass {step + 1}/{max(stage.expected_steps(), step + 1)}: log-likelihood "
        f"{last.log_likelihood:.3f} a frame, {last.n_components:,} components"
    )

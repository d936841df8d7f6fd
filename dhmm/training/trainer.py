"""Running a recipe's stages, with a checkpoint after every step."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from msgspec import structs, to_builtins

from dhmm import locations, progress
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.errors import InputError
from dhmm.graphs.lexicon import Lexicon
from dhmm.graphs.topology import Topology, left_to_right
from dhmm.graphs.tying import Tying
from dhmm.methods.unit_discovery.relabelling import relabelled
from dhmm.models.model import Model
from dhmm.persistence import digest, pack, unpack
from dhmm.store.store import Store
from dhmm.training.checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from dhmm.training.recipe import Recipe, parse_stages
from dhmm.training.speakers import for_new_speakers
from dhmm.training.stage import Run, Stage
from dhmm.version import VERSION


def blank_model(recipe: Recipe, store: Store, lexicon: Lexicon) -> Model:
    """What the first stage is given: the front end, the words, and one empty state a unit."""
    topology = Topology.from_matrices(dict.fromkeys(lexicon.units, left_to_right(1)))
    ones = np.ones(store.front_end.width)
    emissions = DiagonalMixtures.flat(topology.n_states, 0 * ones, ones)
    decoding = structs.replace(recipe.decoding, n_trained_words=len(lexicon.words))
    if lexicon.kind == "labels":
        decoding = structs.replace(decoding, grammar="phones")
    elif 0 < sum(store.vocabulary.values()) <= store.n_utterances:
        decoding = structs.replace(decoding, grammar="isolated")
    tying = Tying.untied(topology)
    return Model(store.front_end, lexicon, topology, tying, emissions, decoding=decoding)


def inputs_digest(stages: Sequence[Stage], model: Model, store: Store) -> str:
    """A name for all that training depends on."""
    return digest([to_builtins(stages), [s.inputs() for s in stages], model, store.fingerprint])


def run_stages(stages: Sequence[Stage], model: Model, run: Run, *, restart: bool = False) -> Model:
    """Train, going on from the checkpoint in ``run.work`` if there is one.

    A checkpoint of other data or settings is refused, unless told to ``restart``.
    """
    file = run.work and locations.join(run.work, "checkpoint.npz")
    data = digest([run.store.fingerprint, [[e.word, *e.phones] for e in model.lexicon.entries()]])
    inputs = inputs_digest(stages, model, run.store)
    at = Checkpoint(inputs, data, VERSION, to_builtins(list(stages)), 0, 0, model)
    if file and (saved := read_checkpoint(file)):
        earlier = saved.version != VERSION and saved.data == data and not restart
        if earlier:
            stages = parse_stages(saved.stages, file)
            progress.notice(f"dhmm {saved.version} began this model, so its recipe finishes it.")
        if earlier or saved.inputs == inputs:
            at = saved
            progress.notice(f"Going on from stage {at.stage + 1}, step {at.step + 1}.")
        elif not restart:
            what = "recipe" if saved.data == data else "audio, the transcripts or the lexicon"
            raise InputError(
                f"the {what} changed after this checkpoint was written",
                file=file,
                remedy="Undo the change to go on, or pass --overwrite to train from the start.",
            )
    stages = [stage for stage in stages if stage.suits(model)]
    runs: dict[tuple[tuple[str, ...], bool], Run] = {}

    def run_for(model: Model) -> Run:
        """Without the speakers held out, and labelled with any units that have been discovered."""
        held_out = model.parts.get("held_out", ())
        if (key := (held_out, "inventory" in model.parts)) not in runs:
            whole = relabelled(run, model)
            runs[key] = whole.without(held_out) if held_out else whole
        return runs[key]

    while at.stage < len(stages):
        stage = stages[at.stage]
        title = f"[{at.stage + 1}/{len(stages)}] {stage.name}"
        with progress.bar(title, max(stage.expected_steps() - at.step, 1)) as bar:
            while True:
                run.engine.foresee(sum(s.expected_steps() for s in stages[at.stage :]) - at.step)
                if (model_after := stage.advance(at.model, run_for(at.model), at.step)) is None:
                    break
                bar.describe(title + _news(at.model, model_after, at.step, stage))
                at = at._replace(step=at.step + 1, model=_as_saved(model_after))
                if file:
                    write_checkpoint(file, at)
                bar.advance()
        scratch = {name: None for name in at.model.parts if name.startswith("_")}
        at = at._replace(stage=at.stage + 1, step=0, model=at.model.with_parts(**scratch))
    trained = at.model.with_parts(held_out=None)
    return for_new_speakers(trained, run_for(trained))


def _as_saved(model: Model) -> Model:
    """With arrays in the order in memory that they would be read back in, which sums depend on."""
    tree, arrays, _ = pack(replace(model, history=()))
    if all(array.flags.c_contiguous for array in arrays.values()):
        return model
    ordered = {name: np.array(array, order="C") for name, array in arrays.items()}
    return replace(unpack(tree, ordered), history=model.history)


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

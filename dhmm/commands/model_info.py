"""The description of a model that ``train`` and ``info`` give."""

from textwrap import wrap

import msgspec

from dhmm import markup
from dhmm.commands.printing import describe_front_end, skipped_html, skipped_lines, table
from dhmm.errors import Skipped
from dhmm.frontend.settings import FrontEnd
from dhmm.models.fit import Fit, Origin
from dhmm.models.model import Decoding, Model, Step, choices_of
from dhmm.models.storage import FORMAT
from dhmm.progress import clock

_UNITS_SHOWN = 200


class ModelInfo(msgspec.Struct, frozen=True, kw_only=True, tag_field="kind", tag="model"):
    """What a model is, what it was trained on, and what was chosen on the way.

    Attributes
    ----------
    location : str
        Where the model is.
    format : int
        The version of its format.
    recipe, corpus : str or None
        What it was trained by and on.
    utterances, speakers, frames : int
        How many it was trained on.
    unit_kind : {"phones", "labels", "letters", "words"}
        What has an HMM.
    units : int
        The number of units, silence included.
    unit_names : tuple of str
        Their names.
    states, components : int
        The numbers of tied states and of mixture components.
    words : int
        The number of words in its lexicon.
    speaker_adapted : bool
        Whether it estimates an fMLLR transform for each speaker.
    log_likelihood : float or None
        For each frame, in the last pass of training.
    front_end : FrontEnd
        How it turns audio into frames.
    decoding : Decoding
        The settings that ``decode`` uses by default.
    history : tuple of Step
        Each pass of training, and each choice with its reason.
    missing_words : dict of str to int
        The words of the transcripts that the lexicon lacked, with their counts.
    skipped : tuple of Skipped
        The utterances that were left out of training.
    """

    location: str
    format: int
    recipe: str | None
    corpus: str | None
    utterances: int
    speakers: int
    frames: int
    unit_kind: str
    units: int
    unit_names: tuple[str, ...]
    states: int
    components: int
    words: int
    speaker_adapted: bool
    log_likelihood: float | None
    front_end: FrontEnd
    decoding: Decoding
    history: tuple[Step, ...]
    missing_words: dict[str, int]
    skipped: tuple[Skipped, ...]

    @classmethod
    def of(cls, model: Model, location: str) -> "ModelInfo":
        """Describe a model."""
        origin, fit = model.part(Origin), model.part(Fit)
        passes = [step.log_likelihood for step in model.history if step.log_likelihood is not None]
        return cls(
            location=location,
            format=FORMAT,
            recipe=origin.recipe if origin else None,
            corpus=origin.corpus if origin else None,
            utterances=fit.n_utterances if fit else 0,
            speakers=origin.n_speakers if origin else 0,
            frames=fit.n_frames if fit else 0,
            unit_kind=model.lexicon.kind,
            units=len(model.topology.units),
            unit_names=tuple(model.topology.units),
            states=model.emissions.n_emissions,
            components=model.emissions.n_components,
            words=int(model.lexicon.spoken.sum()),
            speaker_adapted=model.unadapted is not None,
            log_likelihood=passes[-1] if passes else None,
            front_end=model.front_end.without_bases(),
            decoding=model.decoding,
            history=model.history,
            missing_words=origin.missing_words if origin else {},
            skipped=tuple(Skipped(*pair) for pair in fit.skipped) if fit else (),
        )

    def __str__(self) -> str:
        notes = [f"  {stage}: {note}" for stage, note in choices_of(self.history)]
        return "\n".join(
            [*table(self._rows()), *["choices"] * bool(notes), *notes, *skipped_lines(self.skipped)]
        )

    def _repr_html_(self) -> str:
        from dhmm.reporting.figures import image  # Matplotlib is slow to import.
        from dhmm.reporting.model_plots import passes_of, training_figure

        parts = [markup.facts(self._rows()), skipped_html(self.skipped)]
        if choices := choices_of(self.history):
            parts.append(markup.table(("stage", "what was chosen"), choices))
        if passes_of(self.history):
            parts.append(image(training_figure(self.history), "Log-likelihood at each pass"))
        return "".join(parts)

    def _rows(self) -> dict[str, object]:
        seconds, missing = self.frames * self.front_end.frame_shift, len(self.missing_words)
        return {
            "model": self.location,
            "recipe": self.recipe,
            "corpus": self.corpus,
            "trained on": self.utterances and f"{self.utterances:,} utterances, {clock(seconds)}",
            "front end": describe_front_end(self.front_end),
            "units": f"{self.units:,} ({self.unit_kind}), silence included",
            "unit names": self._listed_units(),
            "states": f"{self.states:,} with {self.components:,} components"
            + ", adapted to each speaker" * self.speaker_adapted,
            "words": f"{self.words:,}" + f"; the lexicon lacked {missing:,}" * bool(missing),
            "likelihood": self.log_likelihood and f"{self.log_likelihood:.3f} a frame",
        }

    def _listed_units(self) -> str:
        more = len(self.unit_names) - _UNITS_SHOWN
        listed = " ".join(self.unit_names[:_UNITS_SHOWN])
        listed += f" and {more:,} more; --json lists them all" * (more > 0)
        return "\n".join(wrap(listed, 66, break_long_words=False, break_on_hyphens=False))

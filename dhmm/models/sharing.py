"""What a model says about its maker's files and recordings, which others need not learn."""

import re
from dataclasses import replace
from pathlib import PurePath

from msgspec import structs

from dhmm.frontend.encoder import Encoder
from dhmm.models.fit import Fit, Origin
from dhmm.models.model import Model

# A path may have spaces in it, and notes put it last.
_PATH_AND_REST = re.compile(r"(?<=from ).*[/\\].*|\S*[/\\].*")
_CREDIT = "credit"  # The stage of a note that names a corpus's source, with its address.


def for_sharing(model: Model) -> Model:
    """The same model, with no path, pattern of file names or utterance id."""
    if fit := model.part(Fit):
        model = model.with_parts(replace(fit, worst=(), skipped=()))
    if origin := model.part(Origin):
        model = model.with_parts(replace(origin, corpus=None, pattern=None))
    if isinstance(encoder := model.front_end.analysis, Encoder) and not encoder.revision:
        # It is a folder, which the reader names with --encoder.
        encoder = structs.replace(encoder, name=f"./{PurePath(encoder.name).name}")
        model = replace(model, front_end=structs.replace(model.front_end, analysis=encoder))
    history = (
        step
        if step.stage == _CREDIT
        else structs.replace(step, note=_PATH_AND_REST.sub("…", step.note))
        for step in model.history
    )
    return replace(model, history=tuple(history))


def credited(model: Model, credit: str) -> Model:
    """With a note of where its speech came from, which models made from it keep."""
    return model.noted(_CREDIT, credit)

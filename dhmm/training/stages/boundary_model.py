"""Keep the monophones for the aligner.

Nothing ties a triphone's states to its own sound, so they drift into its neighbours and into
pauses. A monophone has all neighbours alike, and its edges stay where the sound's are.
"""

from dhmm.models.adapter import Adapter
from dhmm.models.boundary_model import BoundaryModel
from dhmm.models.model import Model
from dhmm.training.stage import Contract, Run, Stage


class KeepBoundaryModel(Stage, frozen=True, tag="boundary_model"):
    """Keeps the monophones in the model, for the aligner to place boundaries with.

    It belongs before ``tree``, ``lda``, ``mllt`` and ``sat``, and reads no data.
    """

    CONTRACT = Contract(makes=(BoundaryModel,))

    def apply(self, model: Model, run: Run) -> Model:
        tying = model.tying
        if model.transforms or model.has(Adapter) or len(tying.key) > tying.n_emissions:
            return model.noted(self.name, "left out: it comes after a tree or a transform")
        emission, shape = tying.value[tying.root], model.topology.shape_digest
        kept = BoundaryModel(model.front_end, model.emissions, emission, shape)
        return model.with_parts(kept)

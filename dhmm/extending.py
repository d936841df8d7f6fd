"""What a stage or an emission family is written with, outside the package.

Of these classes, only the methods and attributes that the reference describes are public.
"""

from dhmm.arrays import Array
from dhmm.emissions.family import Emissions, MixtureStatistics, Update
from dhmm.models.model import Model
from dhmm.models.parts import Aspect
from dhmm.persistence import persistent
from dhmm.store.partition import Partition
from dhmm.training.expectation import align_partition
from dhmm.training.stage import Contract, Run, Stage, Trait

__all__ = [
    "Emissions",
    "FamilyStage",
    "MixtureStatistics",
    "Model",
    "Run",
    "Stage",
    "Update",
    "aligned_frames",
    "persistent",
]


class FamilyStage(Stage, frozen=True):
    """The base of a stage that gives a model emissions of a new family.

    A recipe is then refused before any work if this stage follows ``sat``, or if a stage that needs
    diagonal Gaussians, such as ``tree`` or ``mmi``, follows it.
    """

    CONTRACT = Contract(
        refuses=(Trait.ADAPTED,), changes=(Aspect.FAMILY,), makes=(Trait.OTHER_FAMILY,)
    )


def aligned_frames(partition: Partition, model: Model) -> tuple[Array, Array]:
    """A partition's frames as the emissions see them, with their tied states on the best paths.

    An utterance that has no path through its transcript is left out.

    Parameters
    ----------
    partition : object
        What ``Run.gather`` hands to its function: some whole speakers of the training corpus.
    model : Model
        The model that aligns them.

    Returns
    -------
    frames : float32 array of shape (n_frames, n_features)
        After normalisation, deltas and the model's transforms.
    states : int array of shape (n_frames,)
        The tied state of each frame, which is the number of its emission.
    """
    batch, alignment = align_partition(partition, model)
    has_path = alignment.emission >= 0
    return batch.frames[has_path], alignment.emission[has_path]

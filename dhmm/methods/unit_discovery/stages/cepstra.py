"""Give the Gaussians cepstra where the store holds mel energies."""

from dataclasses import replace

import numpy as np

from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.errors import InputError
from dhmm.frontend.filterbank import Filterbank
from dhmm.frontend.mfcc import cosine_basis
from dhmm.models.fit import Fit
from dhmm.models.model import Model
from dhmm.models.parts import Aspect
from dhmm.models.projection import Projection
from dhmm.training.settings import Count
from dhmm.training.stage import Contract, Run, Situation, Stage, Trait


class Cepstra(Stage, frozen=True, tag="cepstra"):
    """Gives the HMMs cepstra in place of mel energies: the DCT of those and of their deltas.

    Frames of any other analysis are left as they are.

    Parameters
    ----------
    cepstra
        The number of terms that are kept.
    """

    CONTRACT = Contract(
        refuses=(Fit, Trait.TRANSFORMED, Trait.ADAPTED),
        changes=(Aspect.FEATURES,),
        makes=(Trait.TRANSFORMED,),
    )

    cepstra: Count = 13

    def contract(self, given: Situation) -> Contract:
        return self.CONTRACT if isinstance(given.front_end.analysis, Filterbank) else Contract()

    def apply(self, model: Model, run: Run) -> Model:
        front_end = model.front_end
        if not isinstance(front_end.analysis, Filterbank):
            return model
        if self.cepstra > front_end.base_width:
            raise InputError(f"{front_end.base_width} filters cannot give {self.cepstra} cepstra")
        basis = cosine_basis(front_end.base_width, self.cepstra).T
        matrix = np.kron(np.eye(1 + front_end.deltas), basis)
        ones = np.ones(len(matrix))
        emissions = DiagonalMixtures.flat(model.emissions.n_emissions, 0 * ones, ones)
        projection = Projection(front_end.width, 0, matrix)
        return replace(model, transforms=(projection,), emissions=emissions)

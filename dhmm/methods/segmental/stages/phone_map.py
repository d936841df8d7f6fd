"""Train one unit for each class of phone labels."""

from dataclasses import replace

from dhmm.corpus.phone_maps import class_of, read_phone_map
from dhmm.formats.lexicon import Entry
from dhmm.graphs.lexicon import UNKNOWN, Lexicon, reserved
from dhmm.graphs.topology import SILENCE, SPOKEN_NOISE, Topology, left_to_right
from dhmm.graphs.tying import Tying
from dhmm.models.fit import Fit
from dhmm.models.model import Model
from dhmm.models.parts import Aspect
from dhmm.training.stage import NEW_HMMS, NOT_DIAGONAL, Contract, Run, Stage, Trait


class MapPhones(Stage, frozen=True, tag="phone_map"):
    """Makes each class of a phone map one unit. The model then writes the classes' names.

    Parameters
    ----------
    classes
        ``"timit48"``, ``"timit39"`` or a file. A label that the map drops is spoken noise.
    """

    CONTRACT = Contract(
        needs=(Trait.LABELS,),
        refuses=(Fit, Trait.ADAPTED, *NOT_DIAGONAL),
        changes=(Aspect.UNITS, *NEW_HMMS),
        makes=(Trait.LABELS,),
    )

    classes: str

    def inputs(self) -> object:
        return dict(read_phone_map(self.classes))

    def apply(self, model: Model, run: Run) -> Model:
        classes = read_phone_map(self.classes)
        labels = [word for word in model.lexicon.words if word != UNKNOWN]
        unit = {label: reserved(class_of(label, classes) or SPOKEN_NOISE) for label in labels}
        units = (SILENCE, SPOKEN_NOISE, *sorted(set(unit.values()) - {SILENCE, SPOKEN_NOISE}))
        said = {name: name for name in units} | unit  # A transcript may name the classes too.
        lexicon = Lexicon.of([Entry(word, (said[word],)) for word in sorted(said)], units, "labels")
        topology = Topology.from_matrices(dict.fromkeys(units, left_to_right(1)))
        model = replace(
            model,
            lexicon=lexicon,
            topology=topology,
            tying=Tying.untied(topology),
            emissions=model.emissions.take(0 * topology.unit_of),
        )
        return model.noted(
            self.name, f"mapped {len(labels):,} labels to {len(set(unit.values()))} classes"
        )

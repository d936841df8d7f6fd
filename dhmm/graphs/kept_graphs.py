"""The graph of a large vocabulary, compiled once on a machine and mapped by all its workers."""

from functools import cache
from pathlib import Path

from dhmm.formats.array_files import write_arrays
from dhmm.graphs.graph import Graph, compile_graph
from dhmm.graphs.lexicon import Lexicon
from dhmm.graphs.merging import merged
from dhmm.graphs.network import Network
from dhmm.graphs.topology import Topology
from dhmm.graphs.tying import Tying
from dhmm.kernels.search.arcs import Arcs
from dhmm.ngrams import keeping
from dhmm.version import VERSION

_COMPILER = ("graphs/*.py", "kernels/graphs/*.py", "kernels/search/arcs.py", "arrays.py")


def kept_graph(network: Network, lexicon: Lexicon, topology: Topology, tying: Tying) -> Graph:
    """``merged(compile_graph(...))``, from the machine's cache."""

    def write(path: str) -> None:
        graph = merged(compile_graph(network, lexicon, topology, tying))
        own = {name: array for name, array in vars(graph).items() if name != "arcs"}
        write_arrays(path, {"kind": "graph"}, own | graph.arcs._asdict())

    name = keeping.name_for(_compiler(), vars(network), lexicon, topology, tying)
    arrays = dict(keeping.kept(f"{name}.graph", write).arrays)
    return Graph(Arcs._make([arrays.pop(field) for field in Arcs._fields]), **arrays)


@cache
def _compiler() -> str:
    """A digest of the code that makes graphs, so that no other version's are used."""
    package = Path(__file__).parents[1]
    files = sorted(file for pattern in _COMPILER for file in package.glob(pattern))
    return keeping.name_for(VERSION, *(file.read_text(encoding="utf-8") for file in files))

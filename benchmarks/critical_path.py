"""From a job's ledger to the time that the job would take on more hours and more cores."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from dhmm.engine.cluster import plan
from dhmm.engine.ledger import Call
from dhmm.engine.tree import Span
from dhmm.store.packing import target_frames

FRAMES_AN_HOUR = 360_000
BYTES_A_SECOND = 0.5e9
_SIZE_POWER, _MOST_GAUSSIANS = 0.65, 200_000  # How `auto` sizes its model.
_ON_THE_MODEL = {"states", "statistics", "trees"}  # Maps over pieces of it, not of the corpus.

ASSUMPTIONS = f"""\
- Times are the measured processor times, so a core is a whole core and storage keeps up with it.
- A call's work grows with the hours, but a sample stops at its size, and a call on under half of
  the partitions, such as one on held-out speakers, does not grow. A frame costs what it did.
  A call on pieces of the model grows with the model.
- Partitions grow as the store would make them. A call takes whole rounds of its mean item, and at
  least its longest item.
- The model grows as frames^{_SIZE_POWER}, up to {_MOST_GAUSSIANS:,} Gaussians, as do the bytes.
- Of the job's own time, what it also takes on two minutes of speech is fixed. The rest grows with
  the model in stages, and with the hours where it reads the corpus or handles results.
- The model spreads and the sums gather in trees, at {BYTES_A_SECOND / 1e9} GB/s a connection.
  A sum that travels in pieces is priced, and replayed, as if it were whole.
- A call and a task cost the job and the scheduler what empty ones did. In a sum that overlaps no
  work; in a map, the scheduler and the job's handling of results overlap it.
- Workers are up before the job starts, and their kernels are compiled."""


class Own(NamedTuple):
    """The job's own time under a heading, after calls of some name."""

    heading: str
    after: str
    wall: float
    processor: float


@dataclass
class Measured:
    """One command's ledger, with what it takes to read it."""

    command: str
    hours: float
    gaussians: int
    wall: float
    busy: float
    calls: list[Call]
    own: list[Own]
    job_megabytes: float  #: Peak resident memory, as are the next two.
    worker_megabytes: list[float] = field(default_factory=list)
    scheduler_megabytes: float = 0.0
    scheduler_seconds: float = 0.0


class Overheads(NamedTuple):
    """Seconds of a call that does nothing, and of each further task."""

    call: float
    task: float  #: In a map, where the job sends and fetches each one by itself.
    node: float  #: A task or an addition in the tree of a sum.


class Path(NamedTuple):
    """Seconds on the critical path by their cause, and the work that a single core would do."""

    even: float = 0.0  #: The tasks, if they divided evenly.
    uneven: float = 0.0  #: Waiting for the longest task, or for the last round.
    own: float = 0.0
    transfers: float = 0.0
    scheduler: float = 0.0
    work: float = 0.0

    def __add__(self, other: "Path") -> "Path":
        return Path(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))

    @property
    def seconds(self) -> float:
        return self.even + self.uneven + self.own + self.transfers + self.scheduler

    def efficiency(self, cores: int) -> float:
        return self.work / cores / self.seconds


class Growth(NamedTuple):
    """Factors from the measured job to the projected one."""

    hours: float
    partition: float
    model: float

    @classmethod
    def of(cls, measured: Measured, hours: float, trained_hours: float) -> "Growth":
        sizes = [target_frames(round(each * FRAMES_AN_HOUR)) for each in (measured.hours, hours)]
        model = min((hours / trained_hours) ** _SIZE_POWER, _MOST_GAUSSIANS / measured.gaussians)
        return cls(hours / measured.hours, sizes[1] / sizes[0], model)


UNCHANGED = Growth(1.0, 1.0, 1.0)


def steps(
    measured: Measured, tiny: Measured, growth: Growth, cores: int, overheads: Overheads
) -> dict[tuple[str, str], Path]:
    """The critical path, by heading and call."""
    found: dict[tuple[str, str], Path] = defaultdict(Path)
    streamed = {call.name for call in measured.calls if not call.reduces} - _ON_THE_MODEL
    on_tiny = {(own.heading, own.after): own.processor for own in tiny.own}
    for own in measured.own:
        fixed = min(on_tiny.get((own.heading, own.after), 0.0), own.processor)
        on_the_corpus = own.heading == "corpus" or own.after in streamed
        factor = growth.hours if on_the_corpus else growth.model
        seconds = fixed + (own.processor - fixed) * factor
        found[own.heading, own.after] += Path(own=seconds, work=seconds)
    for call in measured.calls:
        if call.cost.n_items:
            more = _more_work(call, measured, growth)
            found[call.heading, call.name] += call_path(call, more, growth, cores, overheads)
    return {key: path._replace(own=max(path.own, 0.0)) for key, path in found.items()}


def _more_work(call: Call, measured: Measured, growth: Growth) -> float:
    frames = measured.hours * FRAMES_AN_HOUR
    if call.name in _ON_THE_MODEL:
        return growth.model
    if call.most_frames is not None:
        return min(frames * growth.hours, call.most_frames) / min(frames, call.most_frames)
    on_a_few = call.heading != "corpus" and call.cost.n_items < frames / target_frames(frames) / 2
    return 1.0 if on_a_few else growth.hours


def call_path(call: Call, more: float, growth: Growth, cores: int, overheads: Overheads) -> Path:
    """A call with ``more`` times the work."""
    work = call.cost.time.processor * more
    n_items = max(1, round(call.cost.n_items * more / growth.partition))
    item = work / n_items
    measured_item = call.cost.time.processor / call.cost.n_items
    longest = item * call.cost.longest_item.processor / (measured_item or 1)
    computing = max(math.ceil(n_items / cores) * item, min(longest, work))
    depth = math.ceil(math.log2(min(cores, n_items))) + 1
    shared = call.shared_bytes * growth.model
    path = Path(even=work / cores, uneven=computing - work / cores, work=work)
    if call.reduces:
        n_nodes = len(plan(Span(0, n_items), cores, item, int(shared)))
        sums = call.cost.result_bytes / call.cost.n_tasks * growth.model
        return path + Path(
            transfers=depth * (shared + sums) / BYTES_A_SECOND,
            scheduler=overheads.call + n_nodes * overheads.node,
        )
    # `steps` has counted the job's handling of results as its own time, but workers go on in it.
    handling = call.between.processor * more
    streaming = (call.item_bytes + call.returned_bytes) * more / BYTES_A_SECOND
    hidden_handling = min(handling, computing)
    unhidden = max(n_items * overheads.task + streaming - (computing - hidden_handling), 0.0)
    return path + Path(
        own=-hidden_handling,
        transfers=depth * shared / BYTES_A_SECOND,
        scheduler=overheads.call + unhidden,
    )

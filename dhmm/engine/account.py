"""What a job says at its end: where the time went, and how busy the workers were."""

from collections import defaultdict
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from dhmm import progress
from dhmm.engine import ledger
from dhmm.engine.ledger import Ledger

Given = ParamSpec("Given")
Result = TypeVar("Result")

_MOST_NAMED = 5
_LEAST_SHARE = 0.02
_SECONDS_WORTH_ADVICE = 60.0  # In a shorter job, starting up explains idle workers.
_BUSY_ENOUGH = 0.5


def accounted(command: Callable[Given, Result]) -> Callable[Given, Result]:
    """Keep a ledger while a command runs, and sum it up in a notice when it has succeeded."""

    @wraps(command)
    def run(*arguments: Given.args, **keywords: Given.kwargs) -> Result:
        with ledger.kept() as kept:
            result = command(*arguments, **keywords)
        for line in summary(kept):
            progress.notice(line)
        return result

    return run


def summary(kept: Ledger) -> list[str]:
    """A line on the time, and one on the workers if there were any."""
    seconds: dict[str, float] = defaultdict(float)
    for call in kept.calls:
        seconds[call.name] += call.waited.wall
    largest = sorted(seconds, key=seconds.__getitem__, reverse=True)[:_MOST_NAMED]
    named = {name: seconds[name] for name in largest if seconds[name] >= _LEAST_SHARE * kept.wall}
    rest = sum(seconds[name] for name in seconds if name not in named)
    named |= {"other steps": rest} if rest >= _LEAST_SHARE * kept.wall else {}
    named["the job's own work"] = kept.own_time.wall
    shares = ", ".join(f"{name} {time / kept.wall:.0%}" for name, time in named.items())
    lines = [f"Took {progress.clock(kept.wall)}: {shares}."]
    if threads := most_threads(kept):
        busy = busy_share(kept)
        workers = "The worker was" if threads == 1 else f"{threads:,} workers were"
        lines.append(f"{workers} busy {busy:.0%} of the time.")
        if threads > 1 and busy < _BUSY_ENOUGH and kept.wall >= _SECONDS_WORTH_ADVICE:
            lines[-1] += " More workers would hardly shorten this job."
    return lines


def most_threads(kept: Ledger) -> int:
    """The size of the cluster at its largest; 0 if the job did all the work itself."""
    return max((call.threads for call in kept.calls), default=0)


def busy_share(kept: Ledger) -> float:
    """The workers' time in tasks, as a share of all their time while the job ran.

    A cluster may grow and shrink, so its size is taken as its mean over the calls.
    """
    threads, offered, awaited = 0, 0.0, 0.0
    for call in kept.calls:
        threads = call.threads or threads
        offered += threads * call.waited.wall
        awaited += call.waited.wall
    if not offered:
        return 0.0
    in_tasks = sum(call.cost.time.wall for call in kept.calls if call.threads)
    return in_tasks / (offered * kept.wall / awaited)

"""When EM stops."""

import sys
from collections import deque


class ConvergenceMonitor:
    """The log-likelihood before each update, as in hmmlearn. A subclass may redefine ``converged``.

    ``converged`` is also true when ``n_iter`` passes have been made.
    """

    def __init__(self, tol: float, n_iter: int, verbose: bool) -> None:
        self.tol, self.n_iter, self.verbose = tol, n_iter, verbose
        self.history: deque[float] = deque()
        self.iter = 0

    def __repr__(self) -> str:
        fields = sorted((vars(self) | {"history": list(self.history)}).items())
        lines = "".join(f"    {name}={value},\n" for name, value in fields)
        return f"{type(self).__name__}(\n{lines})"

    def _reset(self) -> None:
        self.history, self.iter = deque(), 0

    def report(self, log_prob: float) -> None:
        """Record a pass; if ``verbose``, print its number, log-likelihood and gain."""
        if self.verbose:
            gain = log_prob - self.history[-1] if self.history else float("nan")
            print(f"{self.iter + 1:>10d} {log_prob:>16.8f} {gain:>+16.8f}", file=sys.stderr)
        self.history.append(log_prob)
        self.iter += 1

    @property
    def converged(self) -> bool:
        """Whether to stop."""
        gained_little = len(self.history) > 1 and self.history[-1] - self.history[-2] < self.tol
        return self.iter == self.n_iter or gained_little

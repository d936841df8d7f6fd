"""The map-reduce that every computation runs on."""

from dhmm.engine.engine import Engine
from dhmm.engine.opening import open_engine

__all__ = ["Engine", "open_engine"]

"""Building stores, on the workers."""

from dhmm.extraction.building import store_for
from dhmm.extraction.deriving import derive_store

__all__ = ["derive_store", "store_for"]

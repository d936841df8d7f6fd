"""Topologies, lexicons, grammars and contexts, compiled to one kind of graph."""

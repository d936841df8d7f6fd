"""The command line. A module here that defines ``command`` is the subcommand of its name.

Such a module imports nothing heavy at its top, so that ``dhmm --help`` is quick.
"""

from dhmm.cli.application import main

__all__ = ["main"]

"""Messages about work under way. The command line shows them on standard error."""

import logging

LOGGER = logging.getLogger("dhmm")


def notice(message: str) -> None:
    """Tell the user something worth a line of its own."""
    LOGGER.info(message)

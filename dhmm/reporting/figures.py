"""The figure that every plot is drawn on. It needs no pyplot, and so no screen."""

import base64
import io
import warnings

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dhmm.markup import Markup, tag

#: Okabe and Ito's colours, which the colour-blind can tell apart.
BLUE, ORANGE, RED = "#0072b2", "#e69f00", "#d55e00"
GREY = "#667085"


class Plot(Figure):
    """A Matplotlib figure that shows itself in a notebook."""

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png")
        return content.getvalue()


def plain(axes: Axes) -> Axes:
    """Axes without a box."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)
    return axes


def image(figure: Figure, description: str) -> Markup:
    """An SVG picture whose text is set by the browser, which has fonts for every script."""
    content = io.BytesIO()
    settings = {"svg.fonttype": "none", "svg.hashsalt": "dhmm"}
    with matplotlib.rc_context(settings), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(content, format="svg", metadata={"Date": None})
    encoded = base64.b64encode(content.getvalue()).decode()
    return tag("img", src=f"data:image/svg+xml;base64,{encoded}", alt=description)

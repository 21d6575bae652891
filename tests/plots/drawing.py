"""Drawing without pyplot, and reading back what a reader would see."""

from itertools import pairwise

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ccagfa.plot._canvas import FittingFigure


def draw(function, *arguments, size=None, **options):
    """The rendered axes, on a figure of `size` inches or of the size that the plot asks for."""
    figure = (Figure if size else FittingFigure)(size, layout="compressed")
    ax = FigureCanvasAgg(figure).figure.add_subplot()
    assert function(*arguments, ax=ax, **options) is ax
    figure.canvas.draw()
    return ax


def texts(artists):
    return [artist.get_text() for artist in artists]


def legend_texts(ax):
    return texts(ax.get_legend().get_texts())


def marks(ax):
    """(n, 2) the positions of every scatter point."""
    scatters = [c for c in ax.collections if type(c).__name__ == "PathCollection"]
    return np.vstack([np.asarray(scatter.get_offsets()) for scatter in scatters])


def assert_legible(ax):
    """Nothing is cut off at the figure's edge, and no tick label runs into the next."""
    whole, drawn = ax.figure.bbox.padded(1), ax.get_tightbbox()
    assert whole.contains(*drawn.p0), "cut off at the left or bottom"
    assert whole.contains(*drawn.p1), "cut off at the right or top"
    for labels in (ax.get_xticklabels(), ax.get_yticklabels()):
        boxes = [label.get_window_extent().padded(-1) for label in labels]
        assert not any(a.overlaps(b) for a, b in pairwise(boxes))

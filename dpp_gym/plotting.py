"""Figures that need no display and leave Matplotlib's global state alone."""

import base64
import io
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = {"agent": "#0072B2", "optimal": "#009E73", "honest": "#777777", "warning": "#D55E00"}
SERIES_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")


def new_figure(columns: int, width: float, height: float, rows: int = 1) -> tuple[Figure, Any]:
    """A figure of that size in inches, and its axes in one flat array."""
    figure = Figure((width, height), layout="constrained")
    FigureCanvasAgg(figure)
    all_axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for axes in all_axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, all_axes


def plain(text: object) -> str:
    """A user's text, which Matplotlib must not read as mathematics or hide from a legend."""
    return str(text).replace("$", r"\$").lstrip("_")


def pixels(figure: Figure) -> np.ndarray:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


def data_url(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()

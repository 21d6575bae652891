"""Pictures as inline SVG.

Matplotlib needs more time for one figure than a slider has for its answer, and is not safe in
threads. SVG takes a few milliseconds, is sharp on any screen and has tooltips.
"""

import base64
import io
from collections.abc import Iterable
from html import escape
from textwrap import wrap

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image

from ccagfa.plot._style import FAINT, INK, shorten

Size = tuple[int, int]
RULE = "#8c8c8c"
FONT = 12
CHARACTER = 6.6  # mean width of a character at that size
_SHAPES = (
    None,
    "M-.9-.9H.9V.9H-.9z",
    "M0-1.3L1.2 .9H-1.2z",
    "M0-1.3L1.3 0L0 1.3L-1.3 0z",
    "M0 1.3L1.2-.9H-1.2z",
)


def _attributes(values: dict[str, object]) -> str:
    return "".join(
        f' {name.replace("_", "-")}="{f"{v:.5g}" if isinstance(v, float) else escape(str(v))}"'
        for name, v in values.items()
    )


class Drawing:
    """A picture of fixed proportions, in pixels from the top left. All text is escaped."""

    def __init__(self, size: Size, title: str, subtitle: str = "") -> None:
        self.width, self.height = size
        self._title = title
        self._parts: list[str] = []
        room = int(self.width / CHARACTER) - 3
        self.text(4, 12, shorten(title, room), font_weight=600, font_size=FONT + 1)
        self.text(4, 29, shorten(subtitle, room + 12), opacity=0.7, font_size=FONT - 1)

    def add(self, tag: str, tip: str = "", text: str = "", **attributes: object) -> None:
        tooltip = f"<title>{escape(tip)}</title>" if tip else ""
        self._parts.append(f"<{tag}{_attributes(attributes)}>{tooltip}{escape(text)}</{tag}>")

    def text(
        self, x: float, y: float, text: str, anchor: str = "start", tip: str = "", **style: object
    ) -> None:
        self.add("text", tip, text, x=x, y=y, dy="0.35em", text_anchor=anchor, **style)

    def rect(
        self, x: float, y: float, width: float, height: float, tip: str = "", **style: object
    ) -> None:
        self.add("rect", tip, "", x=x, y=y, width=width, height=height, **style)

    def hover(self, x: float, y: float, width: float, height: float, tip: str) -> None:
        """An unseen area with a tooltip."""
        self.rect(x, y, width, height, tip, fill="transparent", **{"class": "ccagfa-hover"})

    def line(self, x: ArrayLike, y: ArrayLike, colour: str = INK, **style: object) -> None:
        points = " ".join(f"{a:.1f},{b:.1f}" for a, b in _pairs(x, y))
        self.add("polyline", "", "", points=points, stroke=colour, **{"fill": "none"} | style)

    def dot(
        self, x: float, y: float, colour: str, radius: float = 4, tip: str = "", **style: object
    ) -> None:
        self.add("circle", tip, "", cx=x, cy=y, r=radius, fill=colour, **style)

    def mark(
        self, x: float, y: float, shape: int, colour: str, radius: float, tip: str = ""
    ) -> None:
        """A dot of one of several shapes, for readers who cannot tell the colours apart."""
        if (outline := _SHAPES[shape % len(_SHAPES)]) is None:
            self.dot(x, y, colour, radius, tip, opacity=0.8)
        else:
            place = f"translate({x:.1f} {y:.1f}) scale({radius:.2f})"
            self.add("path", tip, d=outline, transform=place, fill=colour, opacity=0.8)

    def dots(self, x: ArrayLike, y: ArrayLike, colour: str, radius: float, opacity: float) -> None:
        """Any number of dots, as one path; dots that would hide each other are drawn once."""
        step = 1 if np.size(x) < 2000 else 2
        cells = np.unique(np.round(np.asarray(y) / step) * 1j + np.round(np.asarray(x)))
        path = "".join(f"M{a:.0f} {b:.0f}h0" for a, b in _pairs(cells.real, cells.imag * step))
        style = {"stroke_width": 2 * radius, "stroke_linecap": "round", "opacity": opacity}
        self.add("path", "", "", d=path, stroke=colour, **style)

    def raster(self, x: float, y: float, width: float, height: float, rgba: np.ndarray) -> None:
        """A (rows, columns, 4) array of values in [0, 1], stretched over a rectangle."""
        png = io.BytesIO()
        image = Image.fromarray((255 * rgba).astype(np.uint8))
        # Blend what is finer than a pixel: the browser would leave some rows out.
        size = (min(image.width, int(width)), min(image.height, int(height)))
        image.resize(size, Image.Resampling.BOX).save(png, "png", compress_level=1)
        self.add(
            "image",
            x=x,
            y=y,
            width=width,
            height=height,
            href="data:image/png;base64," + base64.b64encode(png.getvalue()).decode(),
            preserveAspectRatio="none",
            style="image-rendering:pixelated",
        )

    def legend(self, entries: Iterable[tuple[str, str]], y: float, left: float = 8) -> None:
        """(label, colour) entries in rows, from `y` downwards."""
        x = left
        for label, colour in entries:
            width = 24 + CHARACTER * len(shorten(label, 18))
            if x + width > self.width + 10:
                x, y = left, y + 15
            self.dot(x + 4, y, colour)
            self.text(x + 12, y, shorten(label, 18), tip=label, font_size=FONT - 1)
            x += width

    def notice(self, message: str) -> str:
        """The finished picture, with a message where its content would be."""
        self.rect(4, 40, self.width - 8, self.height - 44, fill=FAINT, opacity=0.6, rx=4)
        lines = wrap(message, int(self.width / CHARACTER) - 6)
        for index, line in enumerate(lines):
            y = self.height / 2 + 26 + 17 * (index - len(lines) / 2)
            self.text(self.width / 2, y, line + " ", "middle", opacity=0.7)
        return self.markup()

    def markup(self) -> str:
        return (
            f'<svg viewBox="0 0 {self.width} {self.height}" role="img" '
            f'aria-label="{escape(self._title)}" fill="{INK}" font-size="{FONT}">'
            f"{''.join(self._parts)}</svg>"
        )


def _pairs(x: ArrayLike, y: ArrayLike) -> Iterable[tuple[float, float]]:
    xs, ys = np.broadcast_arrays(x, y)
    return zip(xs.tolist(), ys.tolist(), strict=True)

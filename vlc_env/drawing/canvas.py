"""The shapes and colours that the viewer draws with. Pillow needs no display."""

import math

import numpy as np
from PIL import Image, ImageDraw, ImageFont

ZOOM = 2  # drawn larger and then reduced, which smooths the edges
INK, GREY, FAINT = "#222222", "#8a8a8a", "#d9d9d9"
BLUE, PALE_BLUE, RED, ORANGE, PURPLE = "#0072b2", "#9ccbe8", "#d55e00", "#e69f00", "#882255"
Point = tuple[float, float]


class Canvas:
    """Pillow's drawing calls, in the final picture's pixels."""

    def __init__(self, image: Image.Image) -> None:
        self.image = image
        self._draw = ImageDraw.Draw(image)
        self._fonts = [ImageFont.load_default(size * ZOOM) for size in (12, 9)]

    def line(self, start: Point, end: Point, colour: str, width: float = 1) -> None:
        self._draw.line([value * ZOOM for value in (*start, *end)], colour, round(width * ZOOM))

    def dashes(self, start: Point, end: Point, colour: str) -> None:
        points = np.linspace(start, end, 2 * max(round(math.dist(start, end) / 7), 1)).tolist()
        for first, second in zip(points[::2], points[1::2], strict=True):
            self.line(first, second, colour, 1.5)

    def box(self, corner: Point, opposite: Point, fill: str | None, outline: str | None = None) -> None:
        self._draw.rectangle([value * ZOOM for value in (*corner, *opposite)], fill, outline, ZOOM)

    def square(self, centre: Point, half: float, fill: str) -> None:
        self.box((centre[0] - half, centre[1] - half), (centre[0] + half, centre[1] + half), fill)

    def disc(self, centre: Point, radius: float, fill: str | None, outline: str, width: float = 1) -> None:
        corners = centre[0] - radius, centre[1] - radius, centre[0] + radius, centre[1] + radius
        self._draw.ellipse([value * ZOOM for value in corners], fill, outline, round(width * ZOOM))

    def cross(self, centre: Point) -> None:
        for lean in (-5, 5):
            self.line((centre[0] - 5, centre[1] - lean), (centre[0] + 5, centre[1] + lean), INK, 2.5)

    def text(self, at: Point, words: str, anchor: str = "mm", colour: str = INK, small: bool = False) -> None:
        self._draw.text((at[0] * ZOOM, at[1] * ZOOM), words, colour, self._fonts[small], anchor)

    def user(self, centre: Point, label: str, scheduled: bool, blocked: bool, radius: float = 8) -> None:
        self.disc(centre, radius, BLUE if scheduled else "white", BLUE if scheduled else GREY)
        if blocked:
            self.disc(centre, radius + 3.5, None, INK, 2.5)
        self.text(centre, label, colour="white" if scheduled else INK)

"""Draws a slot: the room from above, beside each user's ESR against its need. Pillow needs no display."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from vlc_env.config.scenario import Scenario
from vlc_env.simulation.guarantees import guarantees_met
from vlc_env.simulation.network import Network, held_aps

WIDTH, HEIGHT = 896, 512
_ZOOM = 2  # drawn larger and then reduced, which smooths the edges
_LEFT, _TOP, _SIDE = 52, 40, 390
_BARS_LEFT, _BARS_RIGHT = 510, 870
_DECADES = (-2, 3)  # the least range of the ESR axis, as powers of ten of Mbit/s
_INK, _GREY, _FAINT = "#222222", "#8a8a8a", "#d9d9d9"
_BLUE, _PALE_BLUE, _RED, _ORANGE = "#0072b2", "#9ccbe8", "#d55e00", "#e69f00"
Point = tuple[float, float]


class _Canvas:
    """Pillow's drawing calls, in the final picture's pixels."""

    def __init__(self, image: Image.Image) -> None:
        self.image, self._draw = image, ImageDraw.Draw(image)
        self._fonts = [ImageFont.load_default(size * _ZOOM) for size in (12, 9)]

    def line(self, start: Point, end: Point, colour: str, width: float = 1) -> None:
        self._draw.line([value * _ZOOM for value in (*start, *end)], colour, round(width * _ZOOM))

    def box(self, corner: Point, opposite: Point, fill: str | None, outline: str | None = None) -> None:
        self._draw.rectangle([value * _ZOOM for value in (*corner, *opposite)], fill, outline, _ZOOM)

    def square(self, centre: Point, half: float, fill: str) -> None:
        self.box((centre[0] - half, centre[1] - half), (centre[0] + half, centre[1] + half), fill)

    def disc(self, centre: Point, radius: float, fill: str | None, outline: str, width: float = 1) -> None:
        corners = centre[0] - radius, centre[1] - radius, centre[0] + radius, centre[1] + radius
        self._draw.ellipse([value * _ZOOM for value in corners], fill, outline, round(width * _ZOOM))

    def cross(self, centre: Point) -> None:
        for lean in (-5, 5):
            self.line((centre[0] - 5, centre[1] - lean), (centre[0] + 5, centre[1] + lean), _INK, 2.5)

    def text(self, at: Point, words: str, anchor: str = "mm", colour: str = _INK, small: bool = False) -> None:
        self._draw.text((at[0] * _ZOOM, at[1] * _ZOOM), words, colour, self._fonts[small], anchor)

    def user(self, centre: Point, label: str, scheduled: bool, blocked: bool, radius: float = 8) -> None:
        self.disc(centre, radius, _BLUE if scheduled else "white", _BLUE if scheduled else _GREY)
        if blocked:
            self.disc(centre, radius + 3.5, None, _INK, 2.5)
        self.text(centre, label, colour="white" if scheduled else _INK)


class Viewer:
    """Turns a slot into an RGB array, or shows it in a Matplotlib window."""

    def __init__(self, scenario: Scenario, frames_per_second: int, window: bool) -> None:
        self._scenario, self._window, self.made_for = scenario, None, (scenario, window)
        if window:
            from vlc_env.drawing.window import Window  # loads Matplotlib

            self._window = Window(WIDTH, HEIGHT, frames_per_second)
        self._pixels_per_m = _SIDE / max(scenario.room_m[:2])
        self._aps = [self._on_floor(*ap[:2]) for ap in scenario.ap_xyz_m]
        needs = np.log10(scenario.user_bandwidths_bps / 1e6)
        self._decades = min(_DECADES[0], math.ceil(needs.min()) - 1), max(_DECADES[1], math.ceil(needs.max()))
        self._background = self._draw_background()

    def draw(self, network: Network, slot: int, info: dict[str, Any]) -> NDArray[np.uint8] | None:
        canvas = _Canvas(self._background.copy())
        canvas.text((_LEFT, 20), f"Slot {slot} of {self._scenario.episode_slots}", "lm")
        canvas.text((_BARS_LEFT, 20), f"Mean ESR so far: {info['esr_bps'].mean() / 1e6:.1f} Mbit/s", "lm")
        self._draw_network(canvas, network, info["scheduled"], ~info["unblocked"] & (slot > 0), info.get("ap_user"))
        self._draw_bars(canvas, info["esr_bps"], info.get("delay_violation"))
        frame = np.array(canvas.image.reduce(_ZOOM))
        if self._window is None:
            return frame
        self._window.show(frame)
        return None

    def close(self) -> None:
        if self._window is not None:
            self._window.close()

    def _on_floor(self, x_m: float, y_m: float) -> Point:
        return _LEFT + x_m * self._pixels_per_m, _TOP + _SIDE - y_m * self._pixels_per_m

    def _on_axis(self, rate_bps: float) -> float:
        low, high = self._decades
        decade = min(max(math.log10(max(rate_bps, 1e-30) / 1e6), low), high)
        return _BARS_LEFT + (decade - low) / (high - low) * (_BARS_RIGHT - _BARS_LEFT)

    def _draw_background(self) -> Image.Image:
        canvas, bottom = _Canvas(Image.new("RGB", (WIDTH * _ZOOM, HEIGHT * _ZOOM), "white")), _TOP + _SIDE
        length, width, _ = self._scenario.room_m
        canvas.box(self._on_floor(0, width), self._on_floor(length, 0), "#fafafa", _INK)
        for share in (0, 0.5, 1):
            canvas.text((self._on_floor(share * length, 0)[0], bottom + 14), f"{share * length:g}")
            canvas.text((_LEFT - 12, self._on_floor(0, share * width)[1]), f"{share * width:g}", "rm")
        canvas.text((self._on_floor(length / 2, 0)[0], bottom + 30), "x (m)")
        canvas.text((8, self._on_floor(0, width * 0.75)[1]), "y (m)", "lm")
        for ap in self._aps:
            canvas.square(ap, 2.5, _FAINT)
        for decade in range(self._decades[0], self._decades[1] + 1):
            x = self._on_axis(10.0 ** (decade + 6))
            canvas.line((x, _TOP), (x, bottom), _FAINT)
            canvas.text((x, bottom + 14), f"{10.0**decade:g}")
        canvas.text(((_BARS_LEFT + _BARS_RIGHT) / 2, bottom + 30), "ESR (Mbit/s, log scale)")
        canvas.text((_BARS_LEFT - 8, _TOP - 4), "user", "rm")
        _draw_legend(canvas, bottom + 60, self._scenario)
        return canvas.image

    def _draw_network(self, canvas: _Canvas, network: Network, scheduled: Any, blocked: Any, ap_user: Any) -> None:
        users = [self._on_floor(x, y) for x, y in network.positions_m.tolist()]
        held, few = held_aps(network, scheduled, ap_user), len(users) <= 40
        for user, ap in np.argwhere(network.cells & ~held):
            canvas.line(users[user], self._aps[ap], _FAINT)
        if ap_user is None:  # users who conflict can both be served where the agent forms the cells
            for user, other in np.argwhere(np.triu(network.conflicts)):
                canvas.line(users[user], users[other], _RED, 1.5)
        for user, ap in np.argwhere(held):
            canvas.line(users[user], self._aps[ap], _PALE_BLUE, 2.5)
        for user, ap in np.argwhere(held):
            canvas.square(self._aps[ap], 6 if few and ap_user is not None else 3.5, _ORANGE)
            if few and ap_user is not None:
                canvas.text(self._aps[ap], str(user), small=True)
        for x, y in network.hidden_positions_m.tolist():
            canvas.cross(self._on_floor(x, y))
        for user, centre in enumerate(users):
            canvas.user(centre, str(user) if few else "", scheduled[user], blocked[user], 8 if few else 4)

    def _draw_bars(self, canvas: _Canvas, esr_bps: Any, delay_violation: Any) -> None:
        needs = self._scenario.user_bandwidths_bps
        pitch, met = _SIDE / len(needs), guarantees_met(self._scenario, esr_bps, delay_violation)
        half = min(0.3 * pitch, 12)
        for user, need in enumerate(needs):
            y = _TOP + (user + 0.5) * pitch
            canvas.box((_BARS_LEFT, y - half), (self._on_axis(esr_bps[user]), y + half), _BLUE if met[user] else _RED)
            if self._scenario.guarantee == "delay":
                if user % math.ceil(14 / pitch) == 0:
                    canvas.box((WIDTH - 66, y - 7), (WIDTH, y + 7), "white")  # over the last grid line
                    canvas.text((WIDTH - 6, y), f"{delay_violation[user]:.1%} late", "rm")
            else:
                canvas.line((self._on_axis(need), y - 1.4 * half), (self._on_axis(need), y + 1.4 * half), _INK, 2.5)
            if user % math.ceil(14 / pitch) == 0:
                canvas.text((_BARS_LEFT - 8, y), str(user), "rm")


def _draw_legend(canvas: _Canvas, y: float, scenario: Scenario) -> None:
    canvas.user((24, y), "", scheduled=True, blocked=False, radius=6)
    canvas.user((112, y), "", scheduled=False, blocked=False, radius=6)
    canvas.user((186, y), "", scheduled=False, blocked=True, radius=6)
    canvas.square((264, y), 3.5, _ORANGE)
    canvas.line((334, y), (350, y), _PALE_BLUE, 2.5)
    formed = scenario.cell_formation == "agent"
    canvas.line((392, y), (408, y), _FAINT if formed else _RED, 1.5)
    canvas.square((526, y), 5, _BLUE)
    canvas.square((640, y), 5, _RED)
    if scenario.guarantee == "esr":
        canvas.line((720, y - 7), (720, y + 7), _INK, 2.5)
        canvas.text((728, y), "need", "lm")
    if scenario.hidden_eavesdroppers:
        canvas.cross((782, y))
        canvas.text((793, y), "hidden listener", "lm")
    labels = {35: "scheduled", 123: "waiting", 200: "blocked", 272: "active AP", 355: "cell", 413: "conflict"}
    if formed:
        labels[413] = "candidate"
        canvas.text((258, y + 15), "An AP's number is the user that holds it.", "lm", _GREY, small=True)
    for x, label in (labels | {536: "guarantee met", 650: "not met"}).items():
        canvas.text((x, y), label, "lm")

"""Draws a slot: the room from above, beside each user's ESR and effective bandwidth. Pillow needs no display."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from vlc_env.config.scenario import Scenario
from vlc_env.drawing.canvas import BLUE, FAINT, GREY, INK, ORANGE, PALE_BLUE, PURPLE, RED, ZOOM, Canvas, Point
from vlc_env.physics.bodies import BODY_RADIUS_M
from vlc_env.simulation.guarantees import guarantees_met
from vlc_env.simulation.network import Network, held_aps

WIDTH, HEIGHT = 896, 512
_LEFT, _TOP, _SIDE = 52, 40, 390
_BARS_LEFT, _BARS_RIGHT = 510, 870
_DECADES = (-2, 3)  # the least range of the ESR axis, as powers of ten of Mbit/s


class Viewer:
    """Turns a slot into an RGB array, or shows it in a Matplotlib window."""

    def __init__(self, scenario: Scenario, frames_per_second: int, window: bool) -> None:
        self._scenario = scenario
        self._window = None
        self.made_for = (scenario, window)
        if window:
            from vlc_env.drawing.window import Window  # loads Matplotlib

            self._window = Window(WIDTH, HEIGHT, frames_per_second)
        self._pixels_per_m = _SIDE / max(scenario.room_m[:2])
        self._aps = (
            [self._on_floor(*ap[:2]) for ap in scenario.ap_xyz_m]
            if scenario.has_floor_plan
            else _ring(scenario.n_aps, 0.46)
        )
        needs = np.log10(scenario.user_bandwidths_bps / 1e6)
        self._decades = min(_DECADES[0], math.ceil(needs.min()) - 1), max(_DECADES[1], math.ceil(needs.max()))
        self._background = self._draw_background()

    def draw(self, network: Network, slot: int, info: dict[str, Any], delay_kept: Any) -> NDArray[np.uint8] | None:
        canvas = Canvas(self._background.copy())
        canvas.text((_LEFT, 20), f"Slot {slot} of {self._scenario.episode_slots}", "lm")
        canvas.text((_BARS_LEFT, 20), f"Mean ESR so far: {info['esr_bps'].mean() / 1e6:.1f} Mbit/s", "lm")
        self._draw_network(canvas, network, info["scheduled"], ~info["unblocked"] & (slot > 0), info.get("ap_user"))
        self._draw_bars(canvas, info["esr_bps"], info.get("delay_violation"), delay_kept)
        frame = np.array(canvas.image.reduce(ZOOM))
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
        canvas = Canvas(Image.new("RGB", (WIDTH * ZOOM, HEIGHT * ZOOM), "white"))
        bottom = _TOP + _SIDE
        if self._scenario.has_floor_plan:
            self._draw_floor(canvas, bottom)
        else:
            canvas.text(
                (_LEFT + _SIDE / 2, bottom + 30), "No floor plan: APs are on the outer ring, and users on the inner"
            )
            for index, place in enumerate(_ring(len(self._aps), 0.5) if len(self._aps) <= 64 else ()):
                canvas.text(place, str(index), colour=GREY, small=True)
        for ap in self._aps:
            canvas.square(ap, 2.5, FAINT)
        for decade in range(self._decades[0], self._decades[1] + 1):
            x = self._on_axis(10.0 ** (decade + 6))
            canvas.line((x, _TOP), (x, bottom), FAINT)
            canvas.text((x, bottom + 14), f"{10.0**decade:g}")
        canvas.text(((_BARS_LEFT + _BARS_RIGHT) / 2, bottom + 30), "ESR (Mbit/s, log scale)")
        canvas.text((_BARS_LEFT - 8, _TOP - 4), "user", "rm")
        _draw_legend(canvas, bottom + 60, self._scenario)
        return canvas.image

    def _draw_floor(self, canvas: Canvas, bottom: float) -> None:
        length, width, _ = self._scenario.room_m
        canvas.box(self._on_floor(0, width), self._on_floor(length, 0), "#fafafa", INK)
        for share in (0, 0.5, 1):
            canvas.text((self._on_floor(share * length, 0)[0], bottom + 14), f"{share * length:g}")
            canvas.text((_LEFT - 12, self._on_floor(0, share * width)[1]), f"{share * width:g}", "rm")
        canvas.text((self._on_floor(length / 2, 0)[0], bottom + 30), "x (m)")
        canvas.text((8, self._on_floor(0, width * 0.75)[1]), "y (m)", "lm")

    def _draw_network(self, canvas: Canvas, network: Network, scheduled: Any, blocked: Any, ap_user: Any) -> None:
        on_floor = self._scenario.has_floor_plan
        users = (
            [self._on_floor(x, y) for x, y in network.positions_m.tolist()] if on_floor else _ring(len(scheduled), 0.28)
        )
        held = held_aps(network, scheduled, ap_user)
        few = len(users) <= 40
        for user, ap in np.argwhere(network.cells & ~held):
            canvas.line(users[user], self._aps[ap], FAINT)
        if ap_user is None:  # users who conflict can both be served where the agent forms the cells
            for user, other in np.argwhere(np.triu(network.conflicts)):
                canvas.line(users[user], users[other], RED, 1.5)
        for user, ap in np.argwhere(held):
            canvas.line(users[user], self._aps[ap], PALE_BLUE, 2.5)
        for user, ap in np.argwhere(held):
            canvas.square(self._aps[ap], 6 if few and ap_user is not None else 3.5, ORANGE)
            if few and ap_user is not None:
                canvas.text(self._aps[ap], str(user), small=True)
        for user, ap in np.argwhere(network.shadowed):
            canvas.dashes(users[user], self._aps[ap], PURPLE)
        for x, y in network.body_positions_m.tolist():
            canvas.disc(self._on_floor(x, y), max(BODY_RADIUS_M * self._pixels_per_m, 2), PURPLE, PURPLE)
        for x, y in network.hidden_positions_m.tolist():
            canvas.cross(self._on_floor(x, y))
        for user, centre in enumerate(users):
            canvas.user(centre, str(user) if few else "", scheduled[user], blocked[user], 8 if few else 4)

    def _draw_bars(self, canvas: Canvas, esr_bps: Any, delay_violation: Any, delay_kept: Any) -> None:
        needs = self._scenario.user_bandwidths_bps
        pitch = _SIDE / len(needs)
        met = guarantees_met(self._scenario, esr_bps, delay_violation, delay_kept)
        half = min(0.3 * pitch, 12)
        for user, need in enumerate(needs):
            y = _TOP + (user + 0.5) * pitch
            canvas.box((_BARS_LEFT, y - half), (self._on_axis(esr_bps[user]), y + half), BLUE if met[user] else RED)
            if self._scenario.guarantee == "delay":
                if user % math.ceil(14 / pitch) == 0:
                    canvas.box((WIDTH - 66, y - 7), (WIDTH, y + 7), "white")  # over the last grid line
                    canvas.text((WIDTH - 6, y), f"{delay_violation[user]:.1%} late", "rm")
            else:
                canvas.line((self._on_axis(need), y - 1.4 * half), (self._on_axis(need), y + 1.4 * half), INK, 2.5)
            if user % math.ceil(14 / pitch) == 0:
                canvas.text((_BARS_LEFT - 8, y), str(user), "rm")


def _ring(count: int, radius: float) -> list[Point]:
    """Evenly spaced places, clockwise from the top, on a circle with that share of the panel's side as its radius."""
    angles = np.arange(count) * 2 * math.pi / count
    return [(_LEFT + _SIDE * (0.5 + radius * math.sin(a)), _TOP + _SIDE * (0.5 - radius * math.cos(a))) for a in angles]


def _draw_legend(canvas: Canvas, y: float, scenario: Scenario) -> None:
    canvas.user((24, y), "", scheduled=True, blocked=False, radius=6)
    canvas.user((112, y), "", scheduled=False, blocked=False, radius=6)
    canvas.user((186, y), "", scheduled=False, blocked=True, radius=6)
    canvas.square((264, y), 3.5, ORANGE)
    canvas.line((334, y), (350, y), PALE_BLUE, 2.5)
    formed = scenario.cell_formation == "agent"
    canvas.line((392, y), (408, y), FAINT if formed else RED, 1.5)
    canvas.square((526, y), 5, BLUE)
    canvas.square((640, y), 5, RED)
    if scenario.guarantee != "delay":
        canvas.line((720, y - 7), (720, y + 7), INK, 2.5)
        canvas.text((728, y), "rate asked for (Be)", "lm")
    if scenario.hidden_eavesdroppers:
        canvas.cross((782, y))
        canvas.text((793, y), "hidden listener", "lm")
    if scenario.bodies or scenario.bystanders:
        canvas.disc((24, y + 15), 3.5, PURPLE, PURPLE)
        canvas.text((35, y + 15), "body", "lm")
        canvas.dashes((102, y + 15), (119, y + 15), PURPLE)
        canvas.text((123, y + 15), "shadowed link", "lm")
    labels = {35: "scheduled", 123: "waiting", 200: "blocked", 272: "active AP", 355: "cell", 413: "conflict"}
    if formed:
        labels[413] = "candidate"
        canvas.text((258, y + 15), "An AP's number is the user that holds it.", "lm", GREY, small=True)
    for x, label in (labels | {536: "guarantee met", 650: "not met"}).items():
        canvas.text((x, y), label, "lm")

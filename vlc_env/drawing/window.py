"""Shows frames in a Matplotlib window. With no display, Matplotlib draws off screen."""

import time

import numpy as np
from matplotlib import pyplot
from matplotlib.artist import Artist
from matplotlib.backend_bases import RendererBase
from numpy.typing import NDArray


class _Pixels(Artist):
    """Copies a frame to the canvas. Matplotlib's own images resample every frame, which is slow."""

    def __init__(self, width: int, height: int) -> None:
        super().__init__()
        self.rgba = np.full((height, width, 4), 255, np.uint8)

    def draw(self, renderer: RendererBase) -> None:
        context = renderer.new_gc()
        renderer.draw_image(context, 0, 0, self.rgba[::-1])  # a renderer's rows run upwards
        context.restore()


class Window:
    def __init__(self, width: int, height: int, frames_per_second: int) -> None:
        self._period_s = 1 / frames_per_second
        self._due_at = 0.0
        self._figure = pyplot.figure(figsize=(width / 100, height / 100), dpi=100)
        self._pixels = _Pixels(width, height)
        self._figure.add_artist(self._pixels)
        self._on_screen = self._figure.canvas.required_interactive_framework is not None
        if self._on_screen:
            pyplot.show(block=False)

    def show(self, frame: NDArray[np.uint8]) -> None:
        self._pixels.rgba[..., :3] = frame
        self._figure.canvas.draw_idle()
        self._figure.canvas.flush_events()
        if self._on_screen:
            now = time.monotonic()
            self._due_at = max(self._due_at + self._period_s, now)
            time.sleep(self._due_at - now)

    def close(self) -> None:
        pyplot.close(self._figure)

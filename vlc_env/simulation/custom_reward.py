"""An older path to `vlc_env.Slot`, which released programs may import."""

from vlc_env.simulation.record import Slot

__all__ = ["Slot"]

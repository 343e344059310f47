"""`Episode`: every slot of one episode, with the fields of a `Slot`."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vlc_env import InputError, Scenario, Slot
from vlc_env.arrays import Bools, Floats
from vlc_env.config import limits
from vlc_env.physics import delay
from vlc_env.simulation.record import FIELDS, USER_FIELDS, overheard_bps, read_only
from vlc_env.simulation.site import build_site
from vlc_experiments.episode.listeners import signals_by_slot
from vlc_experiments.files import replacing, write_csv
from vlc_experiments.scenario_text import scenario_json

FORMAT_VERSION = 1


def record_bytes(scenario: Scenario, with_signals: bool = True) -> int:
    """The size of an episode's fields, were they all read. A score needs none of the signals."""
    numbers_per_user = len(USER_FIELDS)
    positions = 0
    if with_signals:
        # A user's channel function may belong in another process, so the built-in optics stand in for it here.
        cell_aps = build_site(scenario.model_copy(update={"channel": None})).max_cell_aps
        numbers_per_user += (cell_aps + 4) * scenario.n_aps + 4 * cell_aps**2
        positions = 2 * (scenario.hidden_eavesdroppers + scenario.bystanders)
    return 8 * scenario.episode_slots * (scenario.n_users * numbers_per_user + positions)


def require_recordable(scenario: Scenario) -> None:
    what = "bytes for the record of an episode (lower episode_slots)"
    limits.require_at_most(what, record_bytes(scenario), limits.RECORD_BYTES)


def backlog_slots(episode: Slot) -> Floats:
    """Under constant traffic at each user's effective bandwidth, and in slots of it, (slots, users)."""
    return delay.backlogs(episode.secrecy_rate_bps, episode.scenario.user_bandwidths_bps)


@dataclass(frozen=True, repr=False)
class Episode(Slot):
    """One episode. It has the read-only fields of `vlc_env.Slot`, whose first axis is here the slot.

    Attributes:
        agent: The name of the agent that played it.
        seed: The episode's.
        scores: What the last step's `info` says of the whole episode, such as `guaranteed_esr_bps`.
    """

    agent: str = ""
    seed: int = 0
    scores: dict[str, float] = field(default_factory=dict)

    def __repr__(self) -> str:
        slots, users = self.scheduled.shape
        return f"<Episode of {self.agent!r}, seed {self.seed}: {slots} slots, {users} users>"

    @property
    def arrays(self) -> dict[str, Any]:
        """All that the fields are made from, which `Episode.of` takes."""
        return self._sources

    @cached_property
    def delay_tail(self) -> Floats:
        """The share of each user's bits that were over d slots late, (slots - 1, users). Row d - 1 is the bound d.

        It is that of constant traffic at the user's effective bandwidth, whatever the scenario's `traffic`.
        """
        return read_only(delay.late_bits(backlog_slots(self)) / delay.judged_slots(len(self.scheduled)))

    @cached_property
    def delay_kept(self) -> Bools:
        """Whose `delay_tail` is at most the promised exp(-θ Be d) at every bound d, (users,)."""
        needs = self.scenario.user_qos_exponents, self.scenario.user_bandwidths_bps
        return read_only(delay.promises_kept(backlog_slots(self), *needs))

    def overheard_at(self, positions_m: ArrayLike, **optics: Any) -> Floats:
        """What listeners of your own would have overheard. They face upwards, and only bodies shadow them.

        Args:
            positions_m: Their x and y: (points, 2), or (slots, points, 2) if they move.
            **optics: Scenario keys, where theirs differ from the users': `fov_deg`, `detector_area_m2`,
                `refractive_index`, `responsivity`, `amplifier_gain`, `noise_psd` and `receiver_height_m`.

        Returns:
            The eavesdropper's side of Theorem 1 in bit/s, (slots, users, points). It is not capped at the user's rate.
        """
        by_slot = signals_by_slot(self, positions_m, optics)
        return np.array([overheard_bps(self.scenario, *signals) for signals in by_slot])

    def frame(self) -> Any:
        """A pandas DataFrame with a row for each slot and user, and a column for each field that fits one.

        Slots and users count from 0, as the arrays do.
        """
        import pandas

        slots, users = np.indices(self.scheduled.shape)
        columns = {"slot": slots, "user": users, **self._present(USER_FIELDS)}
        columns |= {"x_m": self.positions_m[..., 0], "y_m": self.positions_m[..., 1]}
        return pandas.DataFrame({name: values.ravel() for name, values in columns.items()})

    def plot(self) -> Any:
        """A Matplotlib figure of each user's secrecy rate, queue and ESR over time."""
        from vlc_experiments.episode.figure import over_time

        return over_time(self, self.delay_kept, f"{self.agent}, seed {self.seed}")

    def plot_delay(self, ax: Any = None) -> Any:
        """Draw each user's `delay_tail` against its promise, on a log axis.

        Args:
            ax: Matplotlib axes to draw on. By default, a new figure as wide as an IEEE column.

        Returns:
            The figure.
        """
        from vlc_experiments.episode.figure import delay_tails

        return delay_tails(self.scenario, self.delay_tail, self.delay_kept, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that NumPy, SciPy or pandas opens without this package. It carries a `format_version`.

        Args:
            path: A `.npz` or `.mat` file gets every field, the scores, `agent`, `seed`, and `scenario` as JSON text.
                A `.csv` file gets the table of `frame`. Read a `.mat` file with `loadmat(path, mat_dtype=True)`:
                without it SciPy gives masks such as `scheduled` as 0 and 1, which index rows and do not select.
        """
        path = Path(path)
        if (suffix := path.suffix.lower()) not in (".npz", ".mat", ".csv"):
            raise InputError(f"path: {path} must end in .npz, .mat or .csv")
        path.parent.mkdir(parents=True, exist_ok=True)
        about: dict[str, Any] = {"format_version": FORMAT_VERSION, "agent": self.agent, "seed": self.seed}
        if suffix == ".csv":
            return write_csv(path, self.frame().assign(**about).to_dict("records"))
        arrays = about | {"scenario": scenario_json(self.scenario)} | self.scores | self._present(FIELDS)
        with replacing(path) as file:
            if suffix == ".npz":
                np.savez_compressed(file, allow_pickle=False, **arrays)
            else:
                from scipy.io import savemat

                savemat(file, arrays, do_compression=True)

    def _present(self, names: tuple[str, ...]) -> dict[str, Any]:
        return {name: values for name in names if (values := getattr(self, name)) is not None}

"""`Episode`: every slot of one episode, with the fields of a `Slot`."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from vlc_env import InputError, Scenario, Slot
from vlc_env.config import limits
from vlc_env.simulation.record import FIELDS, USER_FIELDS
from vlc_env.simulation.site import build_site
from vlc_experiments.files import replacing, write_csv
from vlc_experiments.scenario_text import scenario_json

FORMAT_VERSION = 1


def require_recordable(scenario: Scenario) -> None:
    """Refuse an episode whose fields, were they all read, would be too large."""
    # A user's channel function may belong in another process, so the built-in optics stand in for it here.
    cell_aps = build_site(scenario.model_copy(update={"channel": None})).max_cell_aps
    numbers_per_user = (cell_aps + 4) * scenario.n_aps + 4 * cell_aps**2 + len(USER_FIELDS)
    positions = 2 * (scenario.hidden_eavesdroppers + scenario.bystanders)
    size = 8 * scenario.episode_slots * (scenario.n_users * numbers_per_user + positions)
    limits.require_at_most("bytes for the record of an episode (lower episode_slots)", size, limits.RECORD_BYTES)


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

        return over_time(self, f"{self.agent}, seed {self.seed}")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that NumPy, SciPy or pandas opens without this package. It carries a `format_version`.

        Args:
            path: A `.npz` or `.mat` file gets every field, the scores, `agent`, `seed`, and `scenario` as JSON text.
                A `.csv` file gets the table of `frame`.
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

"""The frozen, validated description of a room, its users and their needs."""

import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_serializer, field_validator, model_validator

from vlc_env.arrays import Floats
from vlc_env.config import limits
from vlc_env.config.gain_matrix import MATRIX_KEYS, in_order_of, load_gain_matrix
from vlc_env.config.layouts import POSITION_KEYS, USER_HEIGHTS, has_headers, read_frame
from vlc_env.config.limits import EFFECTIVE_BANDWIDTH_RANGE_BPS, QOS_EXPONENT_RANGE
from vlc_env.errors import InputError, require_known
from vlc_env.plugins import FunctionName, name_of
from vlc_env.values import plain, same

FUNCTION_KEYS = ("blockage", "movement", "channel", "secrecy_rate")
MARGIN_LIMIT_DB = 64.0  # a power of two, so that a margin passes through an action with no rounding
FLOAT32_ROUNDING = 1e-6  # of a value that is meant to lie on a bound, relative to that bound
_LISTENER_SQUARE_M = 0.25
_GEOMETRY_KEYS = (  # a matrix of gains has no floor plan, and already includes the optics
    *("room_m", "receiver_height_m", "ap_grid", "ap_positions_m", "user_positions_m", "channel", "fov_deg"),
    *("semi_angle_deg", "detector_area_m2", "refractive_index", "wall_reflectance", "wall_patch_m", "reflection_model"),
    *("bounces", "floor_reflectance", "ceiling_reflectance", "bounce_patch_m", "movement", "speed_m_s", "tilt"),
    *("hidden_eavesdroppers", "bodies", "bystanders"),
)

# The outer range keeps every product and square in the kernels finite.
Positive = Annotated[float, Field(ge=1e-12, le=1e12)]
Share = Annotated[float, Field(ge=0, le=1)]
Side = Annotated[float, Field(ge=0.1, le=limits.ROOM_SIDE_M)]
Count = Annotated[int, Field(ge=1)]
PatchSide = Annotated[float, Field(ge=1e-6)]
QosExponent = Annotated[float, Field(ge=QOS_EXPONENT_RANGE[0], le=QOS_EXPONENT_RANGE[1])]
Bandwidth = Annotated[float, Field(ge=EFFECTIVE_BANDWIDTH_RANGE_BPS[0], le=EFFECTIVE_BANDWIDTH_RANGE_BPS[1])]
Margin = Annotated[float, Field(ge=-MARGIN_LIMIT_DB, le=MARGIN_LIMIT_DB)]
NameOrFunction = str | Callable[..., Any]
ApPosition = Annotated[tuple[float, ...], Field(min_length=2, max_length=3)]


class Scenario(BaseModel):
    """Everything that defines an episode, apart from its seed. The defaults are the paper's room.

    `docs/scenarios.md` describes each key. `load_scenario` builds one from a name or a file.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    room_m: tuple[Side, Side, Side] = (16.0, 16.0, 2.5)
    receiver_height_m: Annotated[float, Field(ge=0)] = 0.5
    ap_grid: tuple[Count, Count] = (8, 8)
    ap_positions_m: Annotated[tuple[ApPosition, ...], Field(min_length=1)] | None = None
    n_users: Count = 10
    user_positions_m: Annotated[tuple[tuple[float, float], ...], Field(min_length=1)] | None = None

    fov_deg: Annotated[float, Field(ge=1, le=180)] = 100.0
    semi_angle_deg: Annotated[float, Field(ge=1, lt=90)] = 70.0
    detector_area_m2: Positive = 1e-4
    refractive_index: Positive = 1.5
    responsivity: Positive = 0.54
    amplifier_gain: Positive = 1.0
    led_efficiency: Positive = 0.44
    array_gain: Positive = 20.0
    dc_bias_a: Positive = 0.7
    modulation_index: Annotated[float, Field(ge=1e-12, le=1)] = 0.2
    bandwidth_hz: Annotated[float, Field(ge=1, le=1e12)] = 2e7
    noise_psd: Annotated[float, Field(ge=1e-40, le=1)] = 1e-22

    wall_reflectance: Share | tuple[Share, Share, Share, Share] = 0.8
    wall_patch_m: tuple[PatchSide, PatchSide] = (0.1, 0.05)
    reflection_model: Literal["lambertian", "as_printed"] = "lambertian"
    bounces: Annotated[int, Field(ge=1, le=limits.BOUNCES)] | Literal["all"] = 1
    floor_reflectance: Share = 0.3
    ceiling_reflectance: Share = 0.8
    bounce_patch_m: PatchSide | None = None
    gain_threshold: Annotated[float, Field(ge=0)] | None = None
    max_cell_aps: Annotated[int, Field(ge=1, le=limits.CELL_APS)] | None = None

    cell_formation: Literal["threshold", "agent"] = "threshold"

    unblocked_probability: Share = 0.7
    qos_exponent: QosExponent | tuple[QosExponent, ...] | None = None
    effective_bandwidth_bps: Bandwidth | tuple[Bandwidth, ...] | None = None
    penalty_weight: Annotated[float, Field(ge=0, le=1e15)] = 1.0
    episode_slots: Count = 150

    slot_duration_s: Annotated[float, Field(ge=1e-9, le=60)] = 0.01
    movement: NameOrFunction = "static"
    speed_m_s: Annotated[float, Field(ge=0, le=20)] = 1.0
    tilt: Literal["none", "sitting", "walking"] = "none"
    blockage: NameOrFunction = "independent"
    blockage_duration_s: Positive = 0.2
    leftover_interference: bool = False
    eavesdropper_error: Annotated[float, Field(ge=0, le=2)] = 0.0
    traffic: Literal["none", "constant", "poisson"] = "none"
    packet_bits: Count = 12_000
    delay_bound_slots: Annotated[int, Field(ge=0)] = 20
    guarantee: Literal["esr", "delay", "statistical"] = "statistical"
    late_share_limit: Share = 0.02
    hidden_eavesdroppers: Annotated[int, Field(ge=0, le=limits.HIDDEN_EAVESDROPPERS)] = 0

    channel: NameOrFunction | None = None
    optical_gains: Any = None  # with the next, a `FrozenMatrix` once it is validated
    blocked_optical_gains: Any = None
    bodies: bool = False
    bystanders: Annotated[int, Field(ge=0, le=limits.BYSTANDERS)] = 0
    report_delay_slots: Annotated[int, Field(ge=0, le=limits.SLOTS)] = 0

    secrecy_rate: NameOrFunction | None = None
    margins_db: tuple[Margin, Margin] | Literal["agent"] | None = None
    leak_limit: Share = 0.1

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and same(vars(self), vars(other))

    def __hash__(self) -> int:
        try:
            return hash(tuple(vars(self).values()))
        except TypeError:  # a user's callable object need not be hashable
            return hash(tuple(id(value) if callable(value) else value for value in vars(self).values()))

    @field_serializer(*FUNCTION_KEYS, when_used="json-unless-none")
    def _function_name(self, given: NameOrFunction) -> str:
        return name_of(given)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        require_known("scenario key", values, [*cls.model_fields, *values.keys() & {USER_HEIGHTS}])
        values = values | {
            key: load_gain_matrix(key, values[key]) for key in MATRIX_KEYS if values.get(key) is not None
        }
        if all(values.get(key) is not None for key in MATRIX_KEYS):
            values["blocked_optical_gains"] = in_order_of(*(values[key] for key in MATRIX_KEYS))
        for key in POSITION_KEYS.values():
            if has_headers(values.get(key)):
                table = read_frame(key, values[key])
                values = table | values | {key: table[key]}
        height_m = values.get("receiver_height_m", cls.model_fields["receiver_height_m"].default)
        if any(each != height_m for each in values.pop(USER_HEIGHTS, ())):
            raise InputError(
                f"the users' table has heights, but all receivers are at receiver_height_m, which is {height_m} m; "
                "set that key to their one height, or remove the column"
            )
        positions = plain(values.get("user_positions_m"))
        if "n_users" not in values and isinstance(positions, list):
            return {**values, "n_users": len(positions)}
        return values

    @field_validator("*", mode="before")
    @classmethod
    def _plain_value(cls, value: Any, info: ValidationInfo) -> Any:
        value = value.function if isinstance(value, FunctionName) else plain(value)
        if isinstance(value, bool) and info.field_name not in ("leftover_interference", "bodies"):
            raise ValueError("true or false makes no sense here")
        if info.field_name in FUNCTION_KEYS and not (isinstance(value, str | None) or callable(value)):
            raise ValueError("must be a name, a function, or module:function")
        if info.field_name == "bounces" and isinstance(value, str) and value != "all" and not value.isdigit():
            raise ValueError('must be a count or "all"')
        is_pair = isinstance(value, list) and len(value) == 2
        if info.field_name == "margins_db" and not (is_pair or value in (None, "agent")):
            raise ValueError("must be \"agent\", or a pair in dB: below the user's rate, and above the eavesdropper's")
        if info.field_name == "wall_reflectance" and isinstance(value, list) and len(value) != 4:
            raise ValueError("must be one value, or four: the walls at x = 0, x = length, y = 0 and y = width")
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_matrices()
        self._check_sizes()
        self._check_positions()
        for key in ("user_positions_m", "qos_exponent", "effective_bandwidth_bps"):
            value = getattr(self, key)
            if isinstance(value, tuple) and len(value) != self.n_users:
                raise InputError(f"{key}: has {len(value)} entries, but n_users is {self.n_users}")
        if self.traffic != "none" and self.delay_bound_slots >= self.episode_slots:
            raise InputError("delay_bound_slots: must be below episode_slots, or no delay can be judged")
        if self.guarantee == "delay" and self.traffic == "none":
            raise InputError('guarantee: "delay" is judged on real queues; set traffic to "constant" or "poisson"')
        if self.cell_formation == "agent" and not self.leftover_interference:
            raise InputError(
                'cell_formation: "agent" lets users who hear each other\'s APs be served together, so their '
                "interference must count; set leftover_interference to true"
            )
        if self.margins_db is not None and self.secrecy_rate is not None:
            raise InputError(
                "secrecy_rate: gives one rate, but margins_db needs the two sides of Theorem 1 to choose a code; "
                "leave secrecy_rate out, or set margins_db to None"
            )
        if self.bounces == "all" and self._mean_reflectance() > limits.MEAN_REFLECTANCE:
            raise InputError(
                f'bounces: "all" has no finite answer at reflectances of 1, and needs their mean to be at most '
                f"{limits.MEAN_REFLECTANCE}; lower floor_reflectance, or give bounces a count"
            )
        return self

    def _check_matrices(self) -> None:
        lit = self.optical_gains
        blocked = self.blocked_optical_gains
        if lit is None:
            if blocked is not None:
                raise InputError("blocked_optical_gains: needs optical_gains beside it")
            return
        for key in _GEOMETRY_KEYS:
            if getattr(self, key) != (default := Scenario.model_fields[key].default):
                raise InputError(
                    f"{key}: needs the room's geometry or optics, which optical_gains replaces; leave it at {default!r}"
                )
        if len(lit) < self.n_users:
            raise InputError(
                f"optical_gains: {lit.source} has {len(lit)} rows, too few spots for {self.n_users} users; "
                f"set n_users to at most {len(lit)}, or transpose it if its rows are APs"
            )
        if not lit.array.any():
            raise InputError(f"optical_gains: every gain in {lit.source} is 0")
        if blocked is None:
            return
        brighter = np.argwhere(blocked.array > lit.array * (1 + FLOAT32_ROUNDING))
        if len(brighter):
            spot, ap = brighter[0]
            raise InputError(
                f"blocked_optical_gains: {blocked.source} exceeds optical_gains at spot {spot} and AP {ap} (from 0), "
                "but blockage only takes light away"
            )

    def _check_sizes(self) -> None:
        along_x, along_y, rows = self.wall_patch_counts
        patches = 2 * (along_x + along_y) * rows
        limits.require_at_most("n_users", self.n_users, limits.USERS)
        limits.require_at_most("APs (ap_grid or ap_positions_m)", self.n_aps, limits.APS)
        limits.require_at_most("wall patches (wall_patch_m)", patches, limits.WALL_PATCHES)
        limits.require_at_most("wall patches (wall_patch_m) x APs", patches * self.n_aps, limits.PATCH_AP_PAIRS)
        limits.require_at_most("episode_slots", self.episode_slots, limits.SLOTS)
        limits.require_at_most("episode_slots x n_users", self.episode_slots * self.n_users, limits.USER_SLOTS)
        limits.require_at_most("episode_slots x bystanders", self.episode_slots * self.bystanders, limits.USER_SLOTS)
        if self.bounces != 1:
            x, y, z = self.bounce_patch_counts
            limits.require_at_most("patches (bounce_patch_m)", 2 * (x * y + x * z + y * z), limits.BOUNCE_PATCHES)
        if self.hidden_eavesdroppers:
            pairs = math.prod(self.listener_grid) * self.n_aps
            limits.require_at_most("floor squares x APs, for hidden_eavesdroppers", pairs, limits.PATCH_AP_PAIRS)

    def _mean_reflectance(self) -> float:
        return float(np.average(self.reflectances, weights=np.repeat(1 / np.array(self.room_m), 2)))

    def _check_positions(self) -> None:
        if self.receiver_height_m >= self.room_m[2]:
            raise InputError(f"receiver_height_m: must be below the ceiling at {self.room_m[2]:g} m")
        for key in ("ap_positions_m", "user_positions_m"):
            for index, position in enumerate(getattr(self, key) or ()):
                if problem := self.misplaced(position):
                    raise InputError(f"{key}: entry {index} {problem}")

    def require_floor_plan(self, wanted_for: str) -> None:
        if not self.has_floor_plan:
            raise InputError(f"{wanted_for}: needs the room's geometry, and a scenario with optical_gains has none")

    def misplaced(self, position_m: tuple[float, ...]) -> str | None:
        """Why a user or an AP cannot stand at (x, y) or (x, y, z), or None if it can."""
        sides = zip(position_m, self.room_m, strict=False)
        if any(not 0 <= value <= side * (1 + FLOAT32_ROUNDING) for value, side in sides):
            return f"at {position_m} is outside the {' x '.join(f'{side:g}' for side in self.room_m)} m room"
        if len(position_m) == 3 and position_m[2] <= self.receiver_height_m:
            return f"at {position_m} is not above the receivers at {self.receiver_height_m:g} m"
        return None

    @property
    def has_floor_plan(self) -> bool:
        return self.optical_gains is None

    @property
    def agent_chooses_margins(self) -> bool:
        return self.margins_db == "agent"

    @property
    def n_aps(self) -> int:
        if not self.has_floor_plan:
            return len(self.optical_gains[0])
        return len(self.ap_positions_m) if self.ap_positions_m else math.prod(self.ap_grid)

    @property
    def ap_xyz_m(self) -> Floats:
        """Where the APs are, in metres, (APs, 3). On a grid, AP index = y count * x index + y index."""
        self.require_floor_plan("ap_xyz_m")
        length, width, height = self.room_m
        if self.ap_positions_m:
            return np.minimum([(*position, height)[:3] for position in self.ap_positions_m], self.room_m)
        nx, ny = self.ap_grid
        return np.array([((i + 0.5) * length / nx, (k + 0.5) * width / ny, height) for i, k in np.ndindex(nx, ny)])

    @property
    def wall_patch_counts(self) -> tuple[int, int, int]:
        """Patches along x, along y and up. They shrink a little where they do not divide a wall."""
        along, up = self.wall_patch_m
        return self._counts(along, along, up)

    @property
    def bounce_patch_counts(self) -> tuple[int, int, int]:
        """Patches along x, y and z for the later bounces. By default there are 2,500 to 6,000 in all."""
        length, width, height = self.room_m
        area = 2 * (length * width + length * height + width * height)
        side = self.bounce_patch_m or min(max(min(self.room_m) / 5, math.sqrt(area / 5_600)), math.sqrt(area / 2_500))
        return self._counts(side, side, side)

    @property
    def listener_grid(self) -> tuple[int, int]:
        """Along x and y, the squares of the floor at whose centres a hidden eavesdropper may stand."""
        return self._counts(*[_LISTENER_SQUARE_M] * 3)[:2]

    def _counts(self, *patch_m: float) -> tuple[int, int, int]:
        x, y, z = (max(1, math.ceil(side / patch - 1e-9)) for side, patch in zip(self.room_m, patch_m, strict=True))
        return x, y, z

    @property
    def reflectances(self) -> Floats:
        """Of the surfaces at x = 0, x = length, y = 0 and y = width, the floor and the ceiling, (6,)."""
        return np.append(np.full(4, self.wall_reflectance), [self.floor_reflectance, self.ceiling_reflectance])

    @property
    def user_qos_exponents(self) -> Floats:
        """Each user's QoS exponent theta, per bit/s, (users,)."""
        return self._per_user(self.qos_exponent, 1e-10, 1e-7)

    @property
    def user_bandwidths_bps(self) -> Floats:
        """Each user's effective bandwidth in bit/s, (users,)."""
        return self._per_user(self.effective_bandwidth_bps, 1e5, 1e6)

    @property
    def electrical_gain(self) -> float:
        """What an optical gain is multiplied by, to give the environment's."""
        return self.led_efficiency * self.responsivity * self.amplifier_gain * self.array_gain

    @property
    def noise_gain(self) -> float:
        """sigma / A: the channel gain at which a full-swing signal is as large as the noise."""
        return math.sqrt(self.noise_psd * self.bandwidth_hz) / (self.modulation_index * self.dc_bias_a)

    def _per_user(self, value: float | tuple[float, ...] | None, first: float, last: float) -> Floats:
        if value is None:
            return np.linspace(first, last, self.n_users)
        return np.full(self.n_users, value, dtype=np.float64)


def stored_scenario(keys: Mapping[str, Any]) -> Scenario:
    """A scenario that a run wrote down. One that names no guarantee was played under the ESR's."""
    return Scenario(**{"guarantee": "esr", **keys})


def users_functions(scenario: Scenario) -> dict[str, Any]:
    """The scenario's keys that hold a function of the user's, or its `module:name`."""
    return {key: given for key in FUNCTION_KEYS if callable(given := getattr(scenario, key)) or ":" in (given or "")}

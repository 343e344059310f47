"""The sizes and ranges that are accepted. They are checked before anything is allocated."""

from vlc_env.errors import InputError

USERS = 500
APS = 2_500
CELL_APS = 64
ROOM_SIDE_M = 100.0
WALL_PATCHES = 1_000_000
PATCH_AP_PAIRS = 250_000_000
BOUNCES = 100
BOUNCE_PATCHES = 12_000
MEAN_REFLECTANCE = 0.999
HIDDEN_EAVESDROPPERS = 1_000
BYSTANDERS = 1_000
MATRIX_GAINS = 1_000_000
MATRIX_FILE_BYTES = 32_000_000
SLOTS = 1_000_000
USER_SLOTS = 20_000_000
BATCH_BYTES = 8_000_000_000
RECORD_BYTES = 2_000_000_000
THREADS = 1_024
FILE_BYTES = 5_000_000
QOS_EXPONENT_RANGE = (1e-15, 1.0)
EFFECTIVE_BANDWIDTH_RANGE_BPS = (1e-3, 1e13)


def require_at_most(what: str, count: int, limit: int) -> None:
    """Refuse `count` of `what` if it is above `limit`."""
    if count > limit:
        raise InputError(f"{what}: {count:,} is above the limit of {limit:,}")

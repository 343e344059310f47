"""The words and units on an axis, for each column and each scenario key."""

from typing import NamedTuple

_MBPS = 1e-6


class Quantity(NamedTuple):
    label: str
    factor: float = 1.0  # from a column's values to those on the axis


_COLUMNS = {
    "guaranteed_esr_bps": Quantity("Guaranteed ESR per user (Mbit/s)", _MBPS),
    "mean_esr_bps": Quantity("Mean ESR per user (Mbit/s)", _MBPS),
    "esr_bps": Quantity("A user's ESR (Mbit/s)", _MBPS),
    "mean_rate_bps": Quantity("Mean secrecy rate per user (Mbit/s)", _MBPS),
    "guarantees_met": Quantity("Guarantees met (%)", 100),
    "worst_esr_over_need": Quantity("Worst ESR over its guarantee (ratio)"),
    "dpp_return": Quantity("Return of the paper's reward (no unit)"),
    "worst_user_esr_bps": Quantity("The worst user's ESR (Mbit/s)", _MBPS),
    "longest_wait_slots": Quantity("Longest wait (slots)"),
    "jain_index": Quantity("Jain's fairness index (0 to 1)"),
    "backlog_slots": Quantity("Virtual queue (slots of need)"),
    "decision_time_s": Quantity("Time for a decision (ms)", 1e3),
    "delay_violation": Quantity("Late bits (%)", 100),
    "scheduled_share": Quantity("Slots in which a user is scheduled (%)", 100),
    "leaked_share": Quantity("Leaked bits (%)", 100),
    "worst_user_leaked_share": Quantity("The worst user's leaked bits (%)", 100),
    "delay_kept": Quantity("Episodes with every delay promise kept (%)", 100),
    "undecoded_share": Quantity("Undecoded bits (%)", 100),
}
_KEYS = {
    "scenario": Quantity("Scenario"),
    "n_users": Quantity("Number of users"),
    "fov_deg": Quantity("Field of view (degrees)"),
    "semi_angle_deg": Quantity("LED semi-angle (degrees)"),
    "hidden_eavesdroppers": Quantity("Number of hidden eavesdroppers"),
    "bystanders": Quantity("Number of bystanders"),
    "unblocked_probability": Quantity("Probability of a line of sight"),
    "qos_exponent": Quantity("QoS exponent θ (s/bit)"),
    "effective_bandwidth_bps": Quantity("Effective bandwidth (Mbit/s)", _MBPS),
    "bandwidth_hz": Quantity("Bandwidth (MHz)", 1e-6),
    "noise_psd": Quantity("Noise spectral density (A²/Hz)"),
    "penalty_weight": Quantity("Penalty weight V (no unit)"),
    "dc_bias_a": Quantity("DC bias (A)"),
    "ap_grid": Quantity("APs along x and y"),
}
_UNITS = {"_m_s": "m/s", "_m2": "m²", "_m": "m", "_s": "s", "_slots": "slots", "_bits": "bits", "_db": "dB"}


def column_quantity(column: str) -> Quantity:
    """A user's metric keeps its own name, since only they know its unit."""
    return _COLUMNS.get(column, Quantity(column))


def key_quantity(key: str) -> Quantity:
    if key in _KEYS:
        return _KEYS[key]
    ending, unit = next(((ending, unit) for ending, unit in _UNITS.items() if key.endswith(ending)), ("", ""))
    words = key.removesuffix(ending).replace("_", " ").capitalize()
    return Quantity(f"{words} ({unit})" if unit else words)

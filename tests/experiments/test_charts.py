import pytest

from vlc_experiments.report import charts


@pytest.mark.parametrize("met", [1.0, 0.99, 0.5])
def test_the_guarantees_axis_shows_the_agent_and_no_tick_past_100(met):
    rows = [
        {
            "agent": "pf",
            "guaranteed_esr_bps": 2e7,
            "guaranteed_low_bps": 1e7,
            "guaranteed_high_bps": 3e7,
            "guarantees_met": met,
        }
    ]
    for axis in charts.trade_off(rows).axes[0].xaxis, charts.sweep("n_users", [5, 10], [rows, rows]).axes[1].yaxis:
        low, high = axis.get_view_interval()
        assert low < 100 * met < high
        assert max(tick for tick in axis.get_ticklocs() if tick <= high) <= 100

from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from support import ROOT
from vlc_env import InputError, load_scenario

GAINS = [[1.5e-5, 0.0, 2e-7], [0.0, 3e-6, 0.0], [2.5e-6, 1e-5, 4e-6]]


def read(source, **keys):
    return np.array(load_scenario(optical_gains=source, **{"n_users": 2} | keys).optical_gains).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "1.5e-5,0,2e-7\n0,3e-6,0\n2.5e-6,1e-5,4e-6",
        "# AP0 AP1 AP2\n1.5e-05 0.0e+00 2e-07\n0 3e-06 0\n2.5e-06  1e-05 4e-06\n",
        ",0,1,2\n0,1.5e-5,0,2e-7\n1,0,3e-6,0\n2,2.5e-6,1e-5,4e-6",
        "1,2,3\n1.5e-5,0,2e-7\n0,3e-6,0\n2.5e-6,1e-5,4e-6",
        '"AP1","AP2","AP3"\n"1",1.5e-5,0,2e-7\n"2",0,3e-6,0\n"3",2.5e-6,1e-5,4e-6',
        "\ufeffWard, 2024;;;\r\n;;;\r\nSpot;AP 1;AP 2;AP 3;\r\n"
        "D1;1,5E-05;0;2E-07;\r\nD2;0;0,000003;0;\r\nD3;2,5E\u221206;1E-05;4E-06;\r\n",
        "bed\tLED 1\tLED 2\tLED 3\nbed 1\t1.5e-5\t0\t2e-7\nbed 2\t0\t3e-6\t0\nbed 3\t2.5e-6\t1e-5\t4e-6",
    ],
)
def test_a_csv_file_is_read_as_people_save_it(scratch, text):
    Path("gains.csv").write_bytes(text.encode())
    assert read("gains.csv") == GAINS


def test_arrays_npy_and_mat_files_and_paths_in_toml_give_the_same_scenario(scratch):
    Path("room").mkdir()
    (
        np.save("room/gains.npy", GAINS),
        savemat("one.mat", {"H": GAINS, "note": "ward"}),
        savemat("two.mat", {"a": np.eye(2), "H": GAINS}),
    )
    Path("room/room.toml").write_text('optical_gains = "gains.npy"\nn_users = 2')
    assert read("one.mat") == read("two.mat:H") == read(np.array(GAINS)) == GAINS
    assert load_scenario("room/room.toml") == load_scenario(optical_gains=GAINS, n_users=2)
    with pytest.raises(InputError, match=r"two\.mat: holds the matrices a, H; name one, as two\.mat:a"):
        read("two.mat")
    assert load_scenario(ROOT / "examples/gain_matrix/room.toml").n_aps == 9


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("AP1,AP2\n1e-6,2e-6\n1e-6,-2e-6", r"gains\.csv, row 3, column 2: -2e-06 is negative"),
        ("1e-6,,1e-6\n1e-6,2e-6,0", "row 1, column 2: the gain is missing"),
        ("nan,nan\n1e-6,2e-6\n1e-6,2e-6", "row 1, column 1: the gain is missing"),
        ("AP1,AP2\n1e-6,2e-6\n,\n1e-6,2e-6", "row 3: its gains are missing"),
        ("AP1,AP2\n1e-6,2e-6\n1e-6,2e-6\n,", "row 4: its gains are missing"),
        ("spot,AP1 (%),AP2 (%)\n1,0.005,0.001\n2,0.0025,0.001", "must be in W/W"),
        ("rx,lamp,gain (10^-6)\n1,1,0.5\n2,1,0.25", "is the gain in W/W"),
        ("1e-6,2e-6\n1e-6\n1e-6,2e-6", "row 2: has 1 values, but 2"),
        ("1e-6,2e-6\n1e-6,2e-6,0\n1e-6,2e-6", "row 2: has 3 values, but 2"),
        ("-52.1,-60\n-48,-71.5", r"row 1, column 1: .*looks like dB.*10 \*\* \(dB / 10\)"),
        ("52.1,60\n48,71.5", "looks like a loss in dB"),
        ("1e-6,2e-6 W\n1e-6,2e-6 W", "column 2: '2e-6 W' is not a plain number"),
        ("x,a\n0.5,1e-6\n0.7,1e-6", "'x' does not look like gains"),
        ("A,1e-6\nB,1e-6\nTotal,2e-6", "row 3: 'Total' is a summary"),
        ("1e-6,2e-6", r"gains\.csv has 1 rows, too few spots for 2 users"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_the_place_and_the_cause(scratch, text, message):
    Path("gains.csv").write_text(text)
    with pytest.raises(InputError, match=f"optical_gains: .*{message}"):
        read("gains.csv")


@pytest.mark.parametrize(
    ("source", "keys", "message"),
    [
        ([[1e-6, 1e-6], [1e-6]], {}, "row 1: has 1 values"),
        (np.zeros((1_001, 1_000)), {}, "above the limit of 1,000,000"),
        (np.array(GAINS) * 1j, {}, "real numbers"),
        ("absent.npy", {}, "cannot be read"),
        (GAINS, {"blocked_optical_gains": np.full((3, 3), 1e-7)}, "exceeds optical_gains at spot 0 and AP 1"),
    ],
)
def test_a_bad_array_is_refused(source, keys, message):
    with pytest.raises(InputError, match=message):
        read(source, **keys)

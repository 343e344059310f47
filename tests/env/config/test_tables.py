import pandas
import pytest

from support import ROOT, rollout
from vlc_env import InputError, Scenario, channel_gains, load_scenario

CLEAN = "x_m,y_m,effective_bandwidth_bps\n1.5,2.25,500000\n3,4.125,1e6\n"


def load(folder, data):
    (folder / "users.csv").write_bytes(data.encode() if isinstance(data, str) else data)
    (folder / "room.toml").write_text('users_csv = "users.csv"')
    return load_scenario(folder / "room.toml")


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        ("Büro €\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        "x;y;effective_bandwidth_bps\n1,500;2,250;500000\n3,000;4,125;1000000\n",
        'Effective bandwidth (bps), Y (m) ,X_M\n500000,"2,25","1,5"\n1E+06,"4,125",3',
        "Our users; first floor\n\n,,\n" + CLEAN.replace("\n3", "\n,,\n\n3"),
        "id,x,y,effective_bandwidth_bps,qos_class\n7,1.5,2.25,500000,gold\n8,3,4.125,1e6\n",
    ],
)
def test_files_as_people_save_them_give_the_same_users(tmp_path, data):
    scenario = load(tmp_path, data)
    assert scenario.user_positions_m == ((1.5, 2.25), (3, 4.125))
    assert scenario.effective_bandwidth_bps == (5e5, 1e6)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("title\nx,y\n\n1,2\n17,2", "row 5: the user .* outside"),
        ("x,y\n1,", "row 2: y_m is missing"),
        ("x,y\n1,nan", "row 2: y_m 'nan' is not a plain number"),
        ("x,y\n1,5,2,5", "row 2: .* ambiguous"),
        ("x;y;be_bps\n1;2;500.000", "row 2: .*'500.000' is ambiguous"),
        ("x;y;be_bps\n1,5;2;500.000", "row 2: .*'500.000' is ambiguous"),
        ("x;y\n1,5;2\n1.5;2", "row 3: .* mixes decimal"),
        ("x,y,x_m\n1,2,3", "row 1: both"),
        ("x,y,effective_bandwidth_mbps\n1,2,3", "row 1: .*did you mean 'effective_bandwidth_bps'"),
        ("x,y,theta\n1,2,-1", "row 2: qos_exponent -1 is outside"),
        ("1,2\n3,4", "no row is a header"),
        ("x,y\n", "no data"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_row_and_cause(tmp_path, data, message):
    with pytest.raises(InputError, match=f"users.csv.*{message}"):
        load(tmp_path, data)


def test_the_example_room_has_an_irregular_ceiling_and_plays(scratch):
    scenario = load_scenario(ROOT / "examples/lecture_hall/room.toml")
    assert set(scenario.ap_xyz_m[:, 2]) == {2.6, 3.0, 3.6} and scenario.n_users == 7
    assert (rollout("esr", scenario=scenario)["esr_bps"][-1] >= 0.98 * scenario.user_bandwidths_bps).all()


def test_a_frame_of_positions_is_read_by_its_headers():
    frame = pandas.DataFrame({"id": [1, 2], "y": [3.0, 4.0], "x": [5.0, 6.0]})
    for table in (frame, frame.to_records(index=False)):
        for scenario in (load_scenario(ap_positions_m=table), Scenario(ap_positions_m=table)):
            assert scenario.ap_positions_m == ((5, 3), (6, 4))
    users = load_scenario(user_positions_m=frame.assign(theta=[1e-9, 1e-8]))
    assert (users.user_positions_m, users.qos_exponent) == (((5, 3), (6, 4)), (1e-9, 1e-8))
    assert (channel_gains("paper", frame)[0] == channel_gains("paper", [(5, 3), (6, 4)])[0]).all()
    unnamed = frame.set_axis(["id", "east", "north"], axis=1)
    for table in (unnamed, unnamed[["east", "north"]]):
        with pytest.raises(InputError, match="columns x_m and y_m"):
            load_scenario(ap_positions_m=table)


@pytest.mark.filterwarnings("error")
def test_users_heights_must_be_that_of_the_receivers_and_other_columns_are_skipped():
    frame = pandas.DataFrame({"x": [5.0], "y": [3.0], "z_m": [0.85], "power": [0.2]})
    assert load_scenario(user_positions_m=frame, receiver_height_m=0.85).user_positions_m == ((5, 3),)
    with pytest.raises(InputError, match=r"receiver_height_m, which is 0\.5 m"):
        load_scenario(user_positions_m=frame)


def test_a_name_in_utf_8_stays_what_it_is(tmp_path):
    for name in ("Büro", "salle-à-manger", "会议室", "Łódź", "é"):
        (tmp_path / f"{name}.csv").write_text("x,y\n1,2")
        (tmp_path / "room.toml").write_text(f'users_csv = "{name}.csv"', "utf-8")
        assert load_scenario(tmp_path / "room.toml").n_users == 1

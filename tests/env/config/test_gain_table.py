import re
import struct
import warnings
from pathlib import Path

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat
from scipy.sparse import csr_matrix

from vlc_env import InputError, load_scenario

H = np.array([[2e-5, 4e-6, 0], [3e-6, 2e-5, 3e-6], [0, 5e-6, 2e-5], [1e-6, 0, 7e-6]])
EXTRAS = {
    "height_m": lambda count: np.full(count, 0.85),
    "d": lambda count: np.arange(1, count + 1) * 0.3,
    "blocked": lambda count: np.arange(1, count + 1) % 2,
    "noise": lambda count: np.full(count, 1e-7),
    "row": lambda count: np.arange(1, count + 1) // 2 + 1,
    "note": lambda count: ["by the door"] * count,
}


def read(source):
    return load_scenario(optical_gains=source, n_users=1).optical_gains.array


def written(text):
    Path("gains.csv").write_text(text)
    return "gains.csv"


@st.composite
def layouts(draw):
    """A matrix, its text in one of many layouts, and whether that layout has one reading only."""
    spots, aps = draw(st.integers(1, 5)), draw(st.integers(1, 4))
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    gains = 10 ** rng.uniform(-8, -4, (spots, aps)) * (rng.random((spots, aps)) < 0.7)
    gains[-1, -1] = 1e-5
    names = draw(
        st.sampled_from([range(aps), [f"AP{ap + 1}" for ap in range(aps)], ["north", "door", "south", "hall"][:aps]])
    )
    labels = draw(st.sampled_from([range(spots), range(1, spots + 1), [f"desk {spot}" for spot in range(spots)]]))
    table, index, header = pandas.DataFrame(gains, labels, names), draw(st.booleans()), draw(st.booleans())
    extra = draw(st.sampled_from([None, None, *EXTRAS]))
    if is_long := draw(st.booleans()):
        table = table.stack().rename_axis(["receiver", "lamp"]).rename("gain").reset_index()
        table, index = table[draw(st.permutations(list(table)))], False
    if extra and (header or extra != "noise"):  # with no header, nothing tells a column of noise from an AP
        table.insert(draw(st.integers(0, table.shape[1])), extra, EXTRAS[extra](len(table)))
    separator, decimal = draw(st.sampled_from([(",", "."), (";", ","), ("\t", ".")]))
    text = table.to_csv(sep=separator, decimal=decimal, index=index, header=header)
    is_proven = (header and "north" not in names) or not (header or index)
    is_plain = extra is None and (header if is_long else min(spots, aps) > 1 and is_proven)
    return gains, text, is_plain, (spots, aps, is_long, header, index)


@pytest.mark.filterwarnings("error")
@settings(max_examples=400)
@given(layouts())
def test_a_matrix_in_any_layout_comes_back_or_is_refused(tmp_path_factory, layout):
    gains, text, is_plain, (spots, aps, is_long, header, index) = layout
    (path := tmp_path_factory.getbasetemp() / "layout.csv").write_text(text)
    # With no header, a lone column or row whose labels are all 0 is the same text as a matrix with a dark AP.
    if not header and (min(spots, aps) == 1 if is_long else spots == 1 and index):
        return
    try:
        found = read(path)
    except InputError:
        assert not is_plain, text
    else:
        assert found.tolist() == gains.tolist(), text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("spot,AP10,AP2\nS10,2e-5,4e-6\nS9,3e-6,1e-5", [[1e-5, 3e-6], [4e-6, 2e-5]]),
        ("lamp,desk1,desk2\nLED1,2e-5,4e-6\nLED2,3e-6,1e-5", [[2e-5, 3e-6], [4e-6, 1e-5]]),
        (",0,1,2\n0,2e-5,4e-6,1e-7", [[2e-5, 4e-6, 1e-7]]),
        (",0\n0,2e-5\n1,3e-6", [[2e-5], [3e-6]]),
        ("1,0\n2e-5,4e-6", [[4e-6, 2e-5]]),
        ("0,0\n0,4e-6", [[0, 0], [0, 4e-6]]),
        ("1,0\n0.2,1", [[1, 0], [0.2, 1]]),
        ("H,tx,rx\n1e-6,L10,b\n2e-6,L2,b\n3e-6,L2,a\n0,L10,a", [[2e-6, 1e-6], [3e-6, 0]]),
    ],
)
@pytest.mark.filterwarnings("error")
def test_labels_headers_and_long_tables_are_told_from_gains(scratch, text, expected):
    assert read(written(text)).tolist() == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("spot,AP1,AP2,height_m\na,2e-5,4e-6,0.85\nb,3e-6,2e-5,0.85", "column 4 'height_m'"),
        ("0.0,2e-5,4e-6\n0.25,3e-6,2e-5", "column 1 does not look like gains"),
        ("AP1,AP2,los\n2e-5,4e-6,0\n3e-6,2e-5,1", "column 3 'los' does not look like gains"),
        ("rx,ap,los,nlos\n1,1,1e-6,2e-5\n1,2,1e-6,4e-6\n2,1,1e-6,3e-6\n2,2,1e-6,2e-5", "each row is one link"),
    ],
)
def test_two_readings_are_refused_with_a_choice_that_works(scratch, text, cause):
    with pytest.raises(InputError, match=cause) as error:
        read(written(text))
    assert read(re.search(r"as (gains\.csv:[^;\s]+)", str(error.value))[1]).tolist() == [[2e-5, 4e-6], [3e-6, 2e-5]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("AP1,AP2\n0,1e-5\nblocked,2e-5", "row 3, column 1: 'blocked' is not a plain number"),
        ("2e-5 W,4e-6 W\n3e-6,2e-5", "row 1, column 1"),
        ("rx,ap,gain\na,x,1e-6\na,y,1e-6\nb,x,1e-6", "no row for the link from 'y' to 'b'"),
        ("rx,ap,gain\na,x,1e-6\na,x,2e-6", "row 3: gives the link from 'x' to 'a' a second time"),
        ("a,x,1e-6\na,y,1e-6\nb,x,1e-6\nb,y,1e-6", "if each row is one link"),
        ("120,0\n35,80", "has no row of gains"),
        (("1.5e-05" + ",0" * 63 + "\n") * 20_000, "at least .* is above the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_nothing_is_dropped_or_invented(scratch, text, cause):
    with pytest.raises(InputError, match=cause):
        read(written(text))


@pytest.mark.parametrize("values", [[[120.0, 0], [35, 80]], [[0.0, 3e-5], [1.4, 1e-6]], [[-3.0, 1e-6], [1e-6, 0]]])
def test_only_values_that_can_be_decibels_are_called_so(values):
    with pytest.raises(InputError) as error:
        read(values)
    assert "dB" not in str(error.value)


@pytest.mark.filterwarnings("error")
def test_frames_tensors_and_sparse_matrices_are_matrices_too():
    import torch

    wide = pandas.DataFrame(H, columns=["AP1", "AP2", "AP3"]).rename_axis("desk").reset_index()
    long = wide.melt("desk", var_name="lamp", value_name="gain")
    for source in (wide, long, pandas.DataFrame(H), csr_matrix(H), torch.tensor(H, requires_grad=True)):
        assert read(source).tolist() == H.tolist()
    assert "4 spots x 3 APs" in repr(
        load_scenario(optical_gains=H.astype(np.float32), blocked_optical_gains=H, n_users=2)
    )


def with_a_matlab_string(path):
    """Appends `label = "ward"` as MATLAB saves it: an opaque object of the class string."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    handle = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<2i", 1, 1)) + element(1, b"")
    names = b"".join(element(1, text) for text in (b"label", b"MCOS", b"string"))
    body = element(6, struct.pack("<II", 17, 0)) + names + element(14, handle + element(6, struct.pack("<I", 1)))
    Path(path).write_bytes(Path(path).read_bytes() + element(14, body))


@pytest.mark.parametrize("compressed", [False, True])
def test_a_matlab_matrix_is_found_beside_other_things_and_inside_structs(scratch, compressed):
    savemat(
        "a.mat", {"room": {"size": 5.0, "optics": {"H": H, "lit": H > 0}}, "seen": H > 1e-6}, do_compression=compressed
    )
    with_a_matlab_string("a.mat")
    savemat("old.mat", {"H": csr_matrix(H)}, format="4")
    assert read("a.mat").tolist() == read("a.mat:room.optics.H").tolist() == read("old.mat").tolist() == H.tolist()
    savemat("b.mat", {"room": {"H": H}, "weights": [0.1, 0.2]})
    savemat("c.mat", {"cells": np.array([H, "x"], object), "weights": [0.1, 0.2]})
    for source, cause in {
        "a.mat:seen": "logical mask",
        "a.mat:room.optics.lit": "logical mask",
        "a.mat:room": r"no matrix 'room', but holds the matrices room\.optics\.H",
        "b.mat": r"room\.H, weights; name one",
        "c.mat": "name one",
    }.items():
        with pytest.raises(InputError, match=cause):
            read(source)


def test_an_empty_column_never_vanishes_unsaid(scratch):
    for header in ("AP1,AP2,AP3", "1,2,3"):
        with pytest.raises(InputError, match="row 2, column 3: the gain is missing"):
            read(written(f"{header}\n2e-5,4e-6,\n3e-6,2e-5,"))
    with pytest.raises(InputError, match="column 3 'south'"):
        read(written("north,door,south\n2e-5,4e-6,\n3e-6,2e-5,"))


def warnings_of(source):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        read(source)
    return [str(each.message) for each in said]


BODY = "{}2e-5,4e-6\n{}3e-6,2e-5"


@pytest.mark.parametrize(
    "text",
    [
        BODY.format("", ""),
        "# Measured in the ward last spring\n" + BODY.format("", ""),
        "LED 1,LED 2\n" + BODY.format("", ""),
        "# AP1,AP2\n" + BODY.format("", ""),
        "spot,AP1,AP2\n" + BODY.format("desk 1,", "desk 2,"),
        ",0,1\n" + BODY.format("0,", "1,"),
        "rx,lamp,gain\na,x,1e-6\nb,x,2e-6",
    ],
)
def test_a_table_that_proves_its_layout_is_read_in_silence(scratch, text):
    assert warnings_of(written(text)) == []


@pytest.mark.parametrize(
    "text",
    [
        "fixture,1,2\n" + BODY.format("1,", "2,"),
        ",1,2\n" + BODY.format("L1,", "L2,"),
        "north,south\n" + BODY.format("", ""),
        "AP1,ber\n" + BODY.format("", ""),
        "AP1_los,AP1_nlos\n" + BODY.format("", ""),
        "# AP1 total\n" + BODY.format("", ""),
        "spot,AP1,AP2\n" + BODY.format("1,", "All,"),
        BODY.format("a,", "b,"),
        "rx,lamp,delay\na,x,1e-6\nb,x,2e-6",
        "rx,lamp,gain,run\na,x,1e-6,1\nb,x,2e-6,2",
    ],
)
def test_any_other_is_refused_with_a_spelling_that_reads_it(scratch, text):
    with pytest.raises(InputError, match=r"do not prove|does not look like") as error:
        read(written(text))
    spelling = re.search(r"as (gains\.csv:[^;\s]+)", str(error.value))[1]
    assert warnings_of(spelling) == [] and read(spelling).flat[0] in (2e-5, 1e-6)


def test_the_spelling_for_lamps_in_rows_comes_first_and_turns_the_table(scratch):
    with pytest.raises(InputError) as error:
        read(written("lamp,door,bed\n" + BODY.format("north,", "south,")))
    assert read(re.search(r"as (gains\.csv:[^;\s]+)", str(error.value))[1]).tolist() == [[2e-5, 3e-6], [4e-6, 2e-5]]


def test_labels_decide_the_order_in_a_pivot_and_match_the_blocked_gains_to_the_others():
    gains = np.random.default_rng(0).uniform(1e-6, 2e-5, (11, 12))
    links = [(f"user{user + 1}", f"AP{ap + 1}", gain) for (user, ap), gain in np.ndenumerate(gains)]
    long = pandas.DataFrame(links, columns=["user", "ap", "gain"])
    pivot = long.pivot(index="user", columns="ap", values="gain")
    assert read(long.sample(frac=1, random_state=0)).tolist() == read(pivot).tolist() == gains.tolist()
    named = long.assign(user=[chr(ord("z") - index // 12) for index in range(len(long))])
    blocked = named.assign(gain=named.gain / 2).sample(frac=1, random_state=0)
    both = load_scenario(optical_gains=named, blocked_optical_gains=blocked)
    assert both.blocked_optical_gains.array.tolist() == (gains / 2).tolist()
    for other, cause in ((blocked, "labels its spots otherwise"), (pivot.to_numpy() / 100, "has no labels")):
        with pytest.raises(InputError, match=cause):
            load_scenario(optical_gains=pivot, blocked_optical_gains=other)


def test_floor_maps_are_refused_with_the_way_to_stack_them(scratch):
    savemat("floor.mat", {"lamp1": np.full((5, 5), 1e-6), "lamp2": np.full((5, 5), 2e-6)})
    for source, advice in (("floor.mat", "column_stack"), (np.full((5, 5, 2), 1e-6), "reshape")):
        with pytest.raises(InputError, match=advice):
            read(source)


def test_a_frame_is_read_by_its_labels():
    index = pandas.MultiIndex.from_product([[0.5, 1.5], [0.001, 2.5]], names=["x", "y"])
    by_place = pandas.DataFrame(H, index, ["AP1", "AP2", "AP3"])
    turned = pandas.DataFrame(H, pandas.Index(range(4), name="lamp"))
    for frame in (by_place, turned):
        with pytest.raises(InputError, match=r"do not prove.*to_numpy"):
            read(frame)
    assert warnings_of(pandas.DataFrame(H)) == warnings_of(by_place.reset_index(drop=True)) == []


def test_advice_lets_the_user_go_on(scratch):
    Path("room.mat").write_text("# Created by Octave 10.3.0\n# name: H\n" + " 1e-6\n" * 40)
    for source, advice in (("room.mat", "-v7"), ([[1e-6, -1e-11]], r"np\.maximum\(gains, 0\)")):
        with pytest.raises(InputError, match=advice):
            read(source)


@pytest.mark.parametrize(
    "text", ["2e-5,4e-6\n3e-6,2e-5\n,\n,\n", "Links,,Values\nrx,lamp,gain\n1,1,2e-5\n1,2,4e-6\n2,1,3e-6\n2,2,2e-5\n"]
)
def test_a_spreadsheets_padding_and_a_header_over_the_header_change_nothing(scratch, text):
    (scratch / "gains.csv").write_text(text)
    assert read("gains.csv").tolist() == [[2e-5, 4e-6], [3e-6, 2e-5]]

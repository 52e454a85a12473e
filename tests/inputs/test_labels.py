"""Text matrices with names above their columns, labels beside their rows, or gaps."""

import numpy as np
import pytest

import coordee
from coordee.inputs.traffic_file import read_traffic
from tests.support import cli

GAINS_DB = [[-80, -110], [-105, -85], [-90, -100]]


def table(header, labels, between=",", after=False):
    rows = [[*map(str, gains)] for gains in GAINS_DB]
    rows = [[*row, label] if after else [label, *row] for row, label in zip(rows, labels, strict=True)]
    return "\n".join([header, *(between.join(row) for row in rows)])


TIMES, POINTS = ["0.10", "0.20", "0.30"], ["Point 1", "Point 2", "Point 3"]
LABELLED = {
    "time": table("time_s,bs1,bs2", TIMES),
    "time last": table("bs1,bs2,Time (ms)", TIMES, after=True),
    "savetxt": table("# time_s bs1 bs2", TIMES, " "),
    "under a title": table("Drive test, Tuesday\n\nt;bs1;bs2", ["0,1", "0,2", "0,3"], ";"),
    "with units": table("time,bs1,bs2\ns,dB,dB", TIMES),
    "remarks": table("bs1,bs2,state", ["checked"] * 3, after=True),
    "words": table(",bs1,bs2", POINTS),
    "words and tabs": table("\tbs1\tbs2", POINTS, "\t"),
    "words alone": table("", POINTS),
    "quoted words": table('"","bs1","bs2"', [f'"{point}, north"' for point in POINTS]),
    "dates": table("when,bs1,bs2", [f"2026-01-0{day} 10:00:00" for day in "123"]),
    "pandas": table(",0,1", "012"),
    "R": table('"bs1" "bs2"', ['"1"', '"2"', '"3"'], " "),
    "a position": table("x_m,y_m,bs1,bs2", ["1,2", "3,4", "5,6"]),
}


@pytest.mark.parametrize("text", LABELLED.values(), ids=LABELLED)
def test_a_column_of_labels_is_left_out_with_a_note(tmp_path, text):
    (tmp_path / "h.csv").write_text(text)
    with pytest.warns(UserWarning, match="h.csv: column . ?.* only labels the rows"):
        problem = coordee.load_problem(tmp_path / "h.csv", axes="user,bs", values="db")
    np.testing.assert_allclose(20 * np.log10(problem.channels[..., 0].real.T), GAINS_DB)


@pytest.mark.parametrize(
    ("text", "cells", "said"),
    [
        (table("level,bs1,bs2", ["-70"] * 3), 3, "the column 'level' is read as values"),
        (table("t,bs2,bs1", TIMES), 2, "taken as they stand, whatever their names: bs2, bs1"),
        (table("t,bs1,bs2,bs3", TIMES), 2, "the column 'bs3' is empty"),
        ("0,1\n-80,-110\n-105,-85\n", 2, "the first row, line 1, only counts"),
        (table("", "123"), 3, "the first column only counts"),
        ("-80,-110\n,\n-105,-85\n", 2, "rows of empty cells are skipped: line 2"),
    ],
)
def test_what_may_be_a_label_is_kept_and_said(tmp_path, text, cells, said):
    (tmp_path / "h.csv").write_text(text)
    ran = cli("solve", tmp_path / "h.csv", "--axes", "user,bs", "--values", "db", "--scheme", "leakage")
    assert f"{cells} cells" in ran.out and said in ran.err


@pytest.mark.parametrize(
    ("text", "slots", "said"),
    [
        ("time_s,ann,bo\n0,1,0\n1,1,1\n", 2, "column 1, 'time_s', only labels"),
        (",0,1\n0,True,False\n1,True,True\n", 2, "column 1 only labels"),
        ("1,0\n,\n1,1\n", 2, "rows of empty cells are skipped: line 2"),
        ("NA,NA\n1,0\n1,1\n", 2, "line 1 holds only missing values"),
        ("0,1\nTrue,False\nTrue,True\n", 2, "line 1 is read as the columns' numbers"),
        ("0,1\n1,0\n1,1\n", 3, "line 1 is read as a slot"),
    ],
)
def test_no_slot_is_lost_or_gained_without_a_word(tmp_path, text, slots, said):
    (tmp_path / "busy.csv").write_text(text)
    busy, notes = read_traffic(tmp_path / "busy.csv")
    assert len(busy) == slots and busy[-2:].tolist() == [[True, False], [True, True]]
    assert [said in note.text for note in notes if note.is_warning or note.is_change] == [True]


@pytest.mark.slow
def test_pandas_nullable_booleans_are_traffic():
    import pandas

    frame = pandas.DataFrame([[True, False], [True, True]], dtype="boolean")
    assert read_traffic(frame)[0].tolist() == [[True, False], [True, True]]
    frame.iloc[1, 0] = pandas.NA
    with pytest.raises(coordee.InputError, match="slot 1 has <NA> for user 0"):
        read_traffic(frame)

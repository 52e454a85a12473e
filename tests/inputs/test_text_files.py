import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import coordee
from coordee.results.csv_file import write_csv
from tests.inputs.writers import table_of
from tests.support import cli, gaussian, rows_of

H = gaussian(np.random.default_rng(0), 2, 3, 2) * 1e-6
TABLE = table_of(H)
LINES = TABLE.splitlines(keepends=True)
SCENARIO = '# Zürich\npreset = "small-cell"\nusers_per_cell = [1, 2, 3]\npower_max_dbm = 27.5\n'
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def european(text):
    return text.replace(",", ";").replace(".", ",")


AS_SAVED = {
    "clean": TABLE,
    "CRLF": TABLE.replace("\n", "\r\n"),
    "CR": TABLE.replace("\n", "\r"),
    "decimal commas": european(TABLE),
    "tabs": TABLE.replace(",", "\t"),
    "spaces": TABLE.replace(",", " , "),
    "quotes": "".join('"' + line.strip().replace(",", '","') + '"\n' for line in LINES),
    "capitals": TABLE.upper(),
    "blank rows": "\n,,,,\n".join(LINES),
    "title": "Channels, Zürich; run 3\n\n" + TABLE,
    "row numbers": "".join(f"{n or ''},{line}" for n, line in enumerate(LINES)),
    "columns reversed": "\n".join(",".join(line.strip().split(",")[::-1]) for line in LINES),
    "from 1": table_of(H, base=1),
}


@pytest.mark.parametrize("text", AS_SAVED.values(), ids=AS_SAVED)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text):
    for encoding in ENCODINGS:
        (tmp_path / "h.csv").write_bytes(text.encode(encoding))
        np.testing.assert_array_equal(coordee.load_problem(tmp_path / "h.csv").channels, H)


@given(shape=st.tuples(*[st.integers(1, 4)] * 3), base=st.integers(0, 1), seed=st.integers(0, 99))
def test_any_table_in_any_row_order_reads_back_equal(tmp_path_factory, shape, base, seed):
    random, path = np.random.default_rng(seed), tmp_path_factory.mktemp("any") / "h.csv"
    channels = gaussian(random, *shape) * 1e-6
    header, *rows = table_of(channels, base).splitlines()
    path.write_text("\n".join([header, *random.permutation(rows)]))
    np.testing.assert_array_equal(coordee.load_problem(path).channels, channels)


def test_counting_from_1_is_said(tmp_path):
    (tmp_path / "h.csv").write_text(table_of(H, base=1))
    assert "the table counts from 1" in cli("solve", tmp_path / "h.csv", "--scheme", "fast").err


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("".join(LINES[:4] + LINES[5:]), "the row for bs 0, user 1, antenna 1 is missing"),
        (TABLE + LINES[3], "bs 0, user 1, antenna 0 is repeated, on lines 4 and 14"),
        (TABLE.replace(",im", ""), "the nearest lacks im"),
        (TABLE.replace(".", ","), "with decimal commas, separate the columns by semicolons"),
        (LINES[0], "a header but no rows"),
        (LINES[0] + "0,0,0,NaN,1\n", "line 2: re must be a finite number"),
        (LINES[0] + "0,0,0,,1\n", "line 2: re must be a finite number"),
        (LINES[0] + "0,0.5,0,1,1\n", "line 2: user must be a whole number"),
        (LINES[0] + "0,99999999,0,1,1\n", "past the limit"),
        (european(LINES[0]) + "0;0;0;1.234;1\n", "could mark decimals or thousands"),
        (european(LINES[0]) + "0;0;0;1.5;1,5\n", "use one decimal mark"),
    ],
)
def test_a_faulty_table_is_named(tmp_path, text, said):
    (tmp_path / "h.csv").write_text(text)
    assert said in cli("solve", tmp_path / "h.csv").error()


@pytest.mark.parametrize(
    "text",
    [SCENARIO, SCENARIO.replace("\n", "\r\n\r\n"), SCENARIO.upper(), SCENARIO.replace("\nusers", "\n[net]\nusers")],
)
def test_a_scenario_reads_the_same_however_it_was_saved(tmp_path, text):
    truth = coordee.load_problem("small-cell", users_per_cell=[1, 2, 3], power_max_dbm=27.5)
    for encoding in ENCODINGS:
        (tmp_path / "s.toml").write_bytes(text.encode(encoding))
        np.testing.assert_equal(coordee.load_problem(tmp_path / "s.toml").fields(), truth.fields())


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("power_max_dbm = 27,5", "write decimals with a point"),
        ('power_max_dbm = "27,5"', "power_max_w must be one value or 3"),
        ("My scenario\ncells = 3", "start a title or comment with #"),
        ("cells = 3\nCELLS = 4", "cells is set twice"),
        ("cell = 3", "did you mean cells?"),
        ("format_version = 2", "format_version 2 is newer"),
        ("# nothing", "it sets nothing"),
    ],
)
def test_a_faulty_scenario_is_named(tmp_path, text, said):
    (tmp_path / "s.toml").write_text(text)
    assert said in cli("solve", tmp_path / "s.toml").error()


def test_text_in_a_written_table_is_not_a_formula(tmp_path):
    write_csv(tmp_path / "t.csv", ["name", "value"], [["=1+1", -2.5], ['a,"b"\nc', None]])
    assert rows_of(tmp_path / "t.csv") == [{"name": "'=1+1", "value": "-2.5"}, {"name": 'a,"b" c', "value": ""}]

import re
from zipfile import ZipFile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from oracles import FIG1, NAMES, PEAKED

from validation import expand_grid

CLEAN = "name,k1,k2,k3_on,k4_on,k4_off\ncafé,1,100,0.001,0.1,0.1\nb,1,5,1,0.1,0.1\n"
EXPECTED = pd.DataFrame([{"name": "café", **FIG1}, {"name": "b", **PEAKED}]).astype(
    dict.fromkeys(NAMES, float)
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def read(tmp_path, content, name="grid.csv", **options):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return expand_grid(tmp_path / name, **options)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r"),
        EUROPEAN,
        "sep=;\n" + EUROPEAN,
        CLEAN.replace(",", " , ").replace("k3_on", "K3 On").replace("name", "NAME"),
        'Rates, from the 5" plates\n\n# k1,k2,k3_on\n' + CLEAN.replace("\nb", '\n,,,\n# a "comment\n\nb'),
        "# " + CLEAN.replace(",", " "),
    ],
    ids=range(9),
)
def test_files_as_people_save_them(tmp_path, content):
    pd.testing.assert_frame_equal(read(tmp_path, content), EXPECTED)


def test_legacy_code_pages(tmp_path):
    with pytest.warns(UserWarning, match="Windows-1252"):
        pd.testing.assert_frame_equal(read(tmp_path, CLEAN.encode("cp1252")), EXPECTED)
    assert (
        read(tmp_path, CLEAN.replace("café", "ген").encode("cp1251"), encoding="cp1251")["name"][0] == "ген"
    )


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32"])
def test_wide_text_that_does_not_start_with_a_latin_letter(tmp_path, encoding):
    with pytest.warns(UserWarning, match="titles or comments"):
        grid = read(tmp_path, ("Скорости\n" + CLEAN).encode(encoding))
    pd.testing.assert_frame_equal(grid, EXPECTED)


@pytest.mark.filterwarnings("error")
def test_formatting_that_a_workbook_lacks_is_no_cause_for_a_warning(tmp_path):
    EXPECTED.to_excel(tmp_path / "styled.xlsx", index=False)
    with ZipFile(tmp_path / "styled.xlsx") as styled, ZipFile(tmp_path / "bare.xlsx", "w") as bare:
        for name in styled.namelist():
            bare.writestr(name, re.sub(rb"<cellStyles.*</cellStyles>", b"", styled.read(name)))
    with pytest.warns(UserWarning, match="no default style"):
        openpyxl.load_workbook(tmp_path / "bare.xlsx")
    pd.testing.assert_frame_equal(expand_grid(tmp_path / "bare.xlsx"), EXPECTED)


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("rates")
    for row in (["A title"], [], [None, *EXPECTED], *([None, *values] for values in EXPECTED.to_numpy())):
        sheet.append(row)
    book.save(tmp_path / "grid.xlsx")
    pd.testing.assert_frame_equal(expand_grid(tmp_path / "grid.xlsx"), EXPECTED)
    book.copy_worksheet(sheet)
    book.save(tmp_path / "grid.xlsx")
    with pytest.raises(ValueError, match="several sheets"):
        expand_grid(tmp_path / "grid.xlsx")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace(",5,", ",five,"), "row 3, column k2: 'five' is not a number"),
        (CLEAN.replace(",5,", ",,"), "row 3, column k2: the cell is empty"),
        (CLEAN.replace(",5,", ",-5,"), "row 3: k2"),
        (CLEAN.replace(",5,", ",5,5,"), "row 3: there are 7 cells"),
        (CLEAN.replace("k4_off", "k4_of"), "'k4_of' is not a rate"),
        ("k1;k2;k3_on;k4\n1;1.000;1;1\n", "could be 1000 or a decimal"),
        ("k1;k2;k3_on;k4\n1;0,5;0.5;1\n", "decimal mark"),
        (CLEAN + "Total,2,105,1.001,0.2,0.2\n", "row 4: 'Total' looks like a summary"),
        ("k1,k2,k3_on,k4\n", "no rows"),
        (b"\x89PNG\x00\x00\x00\x00", "not"),
    ],
)
def test_bad_tables(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_names_that_only_sound_like_summaries(tmp_path):
    names = ["median", "low mean", "max"]
    text = "name,k1 (1/min),k2,k3_on,k4\n" + "".join(f"{name},1,5,1,1\n" for name in names)
    assert list(read(tmp_path, text)["name"]) == names
    with pytest.raises(ValueError, match="different units"):
        read(tmp_path, text.replace("k4", "k4 (1/h)"))


def test_products_ranges_and_points(tmp_path):
    text = """
        k1 = 1
        k2 = [5, 50]
        k3_on = { from = 0.01, to = 1, points = 3, scale = "log" }
        [[points]]
        k4 = 0.1
        [[points]]
        name = "fast"
        k2 = 7
        k4 = { from = 1, to = 3, points = 3 }
    """
    grid = read(tmp_path, text, "grid.toml")
    assert len(grid) == 6 + 9
    np.testing.assert_allclose(grid["k3_on"][:3], [0.01, 0.1, 1])
    assert grid.iloc[7].tolist() == ["fast", 1, 7, 0.01, 0, 2, 2]
    pd.testing.assert_frame_equal(expand_grid(grid), grid)


def test_the_points_of_a_range_are_any_whole_number():
    assert expand_grid({**FIG1, "k2": {"from": 1, "to": 3, "points": 3.0}})["k2"].tolist() == [1, 2, 3]
    with pytest.raises(ValueError, match="points in the range of k2 must be a whole number of at least 2"):
        expand_grid({**FIG1, "k2": {"from": 1, "to": 3, "points": 2.5}})


def test_size_limit():
    assert len(expand_grid({**FIG1, "k2": np.arange(1000), "k3_on": range(100)})) == 100_000
    with pytest.raises(ValueError, match="1,000,000,000,000 points"):
        expand_grid({**FIG1, "k2": {"from": 1, "to": 2, "points": 10**12}})

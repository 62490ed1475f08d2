import csv
import io

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from autotransfer.csv_output import write_csv
from autotransfer.errors import InputError
from autotransfer.reading.tables import numeric_column, read_table

REQUIRED = ("subject", "balanced_accuracy")


def read(tmp_path, content, required=REQUIRED):
    (tmp_path / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(tmp_path / "t.csv", required)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "subject,balanced_accuracy\n007,0.5\nNA,0.25\nZoë,1e-3\n",
        "sep=;\r\nScores, final;\r\n;\r\n Subject ;Balanced Accuracy\r\n007;0,5\r\n;\r\nNA;0,25\r\nZoë;1,00E-03\r\n",
        'SUBJECT\tbalanced-accuracy\t\r="007"\t50%\t\r"NA"\t 25 %\t\rZoë\t0.001\t',
        'subject,balanced_accuracy\n007,"0,5",,\nsubject,balanced_accuracy\nNA, .25\nZoë,0.001\n',
    ],
)
def test_spreadsheet_habits_change_nothing(tmp_path, text, encoding):
    table = read(tmp_path, text.encode(encoding))
    assert table["subject"].tolist() == ["007", "NA", "Zoë"]
    assert numeric_column(table, "balanced_accuracy").tolist() == [0.5, 0.25, 0.001]


def test_a_legacy_byte_in_utf8_does_not_garble_the_rest(tmp_path):
    table = read(tmp_path, "subject,balanced_accuracy\nJosé,1\nMüller,1\n".encode() + b"Zo\xeb,1")
    assert table["subject"].tolist() == ["José", "Müller", "Zoë"]


def test_a_cyrillic_code_page_is_recognised_and_reported(tmp_path):
    names = ["Иванов Пётр", "Смирнова Анна", "Кузнецов Сергей"]
    table = read(tmp_path, ("subject;balanced_accuracy\n" + "".join(f"{name};1\n" for name in names)).encode("cp1251"))
    assert table["subject"].tolist() == names and "cp1251" in table.attrs["warnings"][0]


@pytest.mark.parametrize("cells", [("1.234,5", "-2"), ("1,234.5", "−2"), ("1 234,5", "-2,0"), ("1'234.5", "-2.")])
def test_thousands_separators(tmp_path, cells):
    assert numeric_column(read(tmp_path, "a;x\nb;{}\nc;{}".format(*cells), ["x"]), "x").tolist() == [1234.5, -2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("subject,score\na,1", "no column 'balanced_accuracy'. Its columns are subject, score"),
        ("subject,Subject,balanced_accuracy\na,b,1", "two columns called 'subject'"),
        ("title\n\nsubject,balanced_accuracy\na,1\n\nb,high", "row 6: column 'balanced_accuracy' holds 'high'"),
        ("subject,balanced_accuracy\na,", "row 2: column 'balanced_accuracy' is empty"),
        ("subject,balanced_accuracy\na,inf", "row 2"),
        ("subject,balanced_accuracy\na,0,5\n", "row 2: there are more cells"),
        ('subject,balanced_accuracy\na,1\n"b,1\nc,1', "row 3: a quote is never closed"),
        (b"PK\x03\x04...", "workbook"),
        (bytes(range(256)), "not a text file|encoding"),
    ],
)
def test_errors_name_the_place(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"t\.csv.*({message})"):
        numeric_column(read(tmp_path, content), "balanced_accuracy")


def test_no_name_is_written_as_a_formula_and_numbers_stay_numbers():
    frame = pd.DataFrame({"=name": ["=1+1", "+a", "-a", "@a", "\t=a", "-3", -3], "x": [-1.5] * 7})
    header, *rows = csv.reader(io.StringIO(write_csv(frame)))
    assert header == ["'=name", "x"]
    assert rows == [[name, "-1.5"] for name in ("'=1+1", "'+a", "'-a", "'@a", "'\t=a", "-3", "-3")]


@given(
    st.lists(st.text("=+-@'\",;|\t\n a0é#", min_size=1).filter(lambda name: name == name.rstrip()), min_size=1),
    st.floats(allow_nan=False, allow_infinity=False),
)
def test_what_is_written_reads_back_unchanged(tmp_path_factory, names, number):
    path = tmp_path_factory.getbasetemp() / "round.csv"
    write_csv(pd.DataFrame({"subject": names, "balanced_accuracy": number}), path)
    table = read_table(path, REQUIRED)
    assert table["subject"].tolist() == names
    assert set(numeric_column(table, "balanced_accuracy")) == {number}


def test_cells_that_look_the_same_read_the_same(tmp_path):
    (tmp_path / "t.csv").write_text("subject,n\nZo\xeb B,1\nZoe\u0308 B,2\nZo\xeb\xa0B,3\n", encoding="utf-8")
    assert set(read_table(tmp_path / "t.csv")["subject"]) == {"Zo\xeb B"}

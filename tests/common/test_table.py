from pathlib import Path

import pytest

from pidfpga.common.csv.named_columns import read_rows
from pidfpga.model import InputError


@pytest.fixture
def read(tmp_path):
    def rows(text, encoding="utf-8"):
        (tmp_path / "log.csv").write_bytes(text.encode(encoding))
        found = read_rows(tmp_path / "log.csv", ("r", "y"), ("hold",), units={"r": "degC"})
        return [(row["r"], row["y"]) for _, row in found]

    return rows


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize(
    "text",
    [
        "r,y\n1.5,-2\n3,4.25\n",
        "R [°C];Y\r\n1,5;-2\r\n3;4,25\r\n;\r\n",
        "Log of r and y at 5 µs\r\rt\ty\tr\r0\t-2\t1.5\r1\t4.25\t3",
        'sep=,\n"r", "y",\n°C,V,\n"1,5", -2,\n\n3,"4,25",\n',
    ],
)
def test_files_as_people_save_them(text, encoding, read):
    assert read(text, encoding) == [(1.5, -2), (3, 4.25)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("r,y\n1,\n", "line 2: y is empty"),
        ("r,y\nnan,nan\n1,2\n", "line 2: r = 'nan'"),
        ("r,y\n1,5,2,5\n", "more cells"),
        ("r;y\n1.234;0\n", "ambiguous"),
        ('r,y\n"1,234",0\n', "ambiguous"),
        ("r;y\n1,5;2.5\n", "ambiguous"),
        ("r (K),y\n1,2\n", "r is in 'K'"),
        ("r,y,R\n1,2,3\n", "twice"),
        ("1,2\n3,4\n", "no header"),
        ("r,y\n", "no rows"),
        ("PK\3\4\0\0 and so on", "not a text file"),
        ("x" * 100_000, "over the limit"),
    ],
    ids=range(12),
)
def test_what_cannot_be_read_for_sure_is_refused(text, words, read):
    with pytest.raises(InputError, match=words):
        read(text)


def numbered_rows(folder: Path, text: str) -> list[tuple[int, dict[str, float]]]:
    path = folder / "data.csv"
    path.write_text(text, encoding="utf-8")
    return list(read_rows(path, ("r", "y"), ("hold",), units={"r": "V", "y": "V"}))


@pytest.mark.parametrize(
    "text",
    [
        "r,y\n1.5,-2",
        'Log of r and y\n# 5" fan\n\n Y [V] , "R (V)"\n\N{MINUS SIGN}2, 1.5',
        "sep=;\nr;y;;\nV;[V];;\n;;;\n1,500;-2;;",
        "r\ty\n# note\n1,5\t-2e0",
        'r,y\n"1,5","-2"',
    ],
)
def test_layouts(tmp_path: Path, text: str) -> None:
    assert numbered_rows(tmp_path, text) == [(text.count("\n") + 1, {"r": 1.5, "y": -2})]


def test_switches_and_other_columns(tmp_path: Path, caplog: pytest.LogCaptureFixture) -> None:
    rows = numbered_rows(tmp_path, "t,r,y,hold,note\n0,1,2,TRUE,a\n1,3,4,false,b\n")
    assert rows == [(2, {"r": 1, "y": 2, "hold": 1}), (3, {"r": 3, "y": 4, "hold": 0})]
    assert len(caplog.messages) == 1
    assert caplog.messages[0].endswith("t, note")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("r,y\n1,", "line 2: y is empty"),
        ("r,y\n1,NaN", "line 2: y = 'NaN'"),
        ("r,y\n1,1e999", "too large"),
        ("r,y\n1,2\n#N/A,2", "line 3: r = '#N/A'"),
        ("r,y\n#DIV/0!,2\n1,2", "line 2: r = '#DIV/0!'"),
        ("r,y\nabc,def\n1,2", "line 2: r is in 'abc'"),
        ("r (mV),y\n1,2", "line 1: r is in 'mV'"),
        ("r,y,R\n1,2,3", "column r is named twice"),
        ("r,x\n1,2", "no header with y"),
        ("r,y,\n1,5,2", "more cells"),
        ('r,y,note\n1,2,"a\n3,4,b', "line 2: a quote is left open"),
        ("r;y\n1,5;1.234", "y = 1.234 is ambiguous"),
        ('r,y\n"1,234",2', "r = 1,234 is ambiguous"),
        ("r,y\n\n", "no rows"),
    ],
)
def test_refusals(tmp_path: Path, text: str, message: str) -> None:
    with pytest.raises(InputError, match=message):
        numbered_rows(tmp_path, text)

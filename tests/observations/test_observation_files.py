"""Observations from files, as people and their programs save them."""

import datetime
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kp_pinns.observations import files as observation_files
from kp_pinns.observations.datafile import DataFile
from kp_pinns.observations.reading import read_observations

DOMAIN = {"x": (-1.0, 1.0), "t": (0.0, 2000.0)}
ROWS = [[-1, 0, 0.5], [0.25, 1250.5, -1.5e-9]]
BODY = "-1,0,0.5\n0.25,1250.5,-1.5e-9\n"
CLEAN = "x,t,u\n" + BODY
GERMAN = "Versuch 3, Meßreihe 2;;\r\n;;\r\nX [µm];t [s];U [°C]\r\n-1;0;0,5\r\n0,25;1250,5;-1,5E-09"


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def archive(name, text):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr(name, text)
    return content.getvalue()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Return a function from a file's content to its rows of coordinates and values."""
    path = tmp_path_factory.mktemp("observations") / "données 1.csv"

    def read(content, domain=DOMAIN, quantities=("u",), **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        source = DataFile(path, **options) if options else str(path)
        found = read_observations(source, domain, quantities)
        return np.column_stack([found.points, *found.values.values()])

    return read


SAVED_AS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Excel's Unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "German Excel": GERMAN.encode("cp1252"),
    "Russian Excel": "x, м;t, с;u, В\n-1;0;0,5\n0,25;1\u00a0250,5;-1,5e-9".encode("cp1251"),
    "quoted decimal commas": 'x,t,u\n-1,0,"0,5"\n"0,25","1.250,5","-1,5e-9"',
    "thousands commas": 'x,t,u\n-1,0,.5\n+0.25,"1,250.5",-1.5D-9',
    "carriage returns": CLEAN.replace("\n", "\r"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "full-width digits": CLEAN.replace("0.25", "\uff10\uff0e\uff12\uff15"),
    "Markdown fence": f"```csv\n{CLEAN}```",
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "units in many styles": " X (m) , t / s ,u in m/s\n" + BODY,
    "wrapped headings": '"x\n[m]","t\n[s]","u(x, t)"\n' + BODY,
    "row of units": "x,t,u\nm,[s],1/s\n" + BODY,
    "title that names the columns": "u against x and t\n\n" + CLEAN,
    "title with a stray quote": '"5 inch pipe\nrate,100\n' + CLEAN,
    "empty rows and comments": "x,t,u\n\n-1,0,0.5\n,,\n  \n# moved, it\n0.25,1250.5,-1.5e-9\n\n",
    "extra columns": 'id,u (std),u,t,T,x,\n#1,9,0.5,0,9,-1,"a\nb"\n#2,,-1.5e-9,1250.5,,0.25,',
    "two files joined": "x,t,u\n-1,0,0.5\nx,t,u\n0.25,1250.5,-1.5e-9",
    "numpy.savetxt": "# x [m] t u\n" + BODY.replace(",", "   "),
    "workbook": workbook(data=[list("xtu"), *ROWS]),
    "untidy workbook": workbook(
        notes=[["Run 3"]],
        data=[
            ["Run 3", datetime.date(2024, 1, 1)],
            [],
            [None, "X [m]", "t [s]", "U"],
            [None, *ROWS[0], "=B4*2"],
            [],
            [None, "0,25", 1250.5, -1.5e-9],
        ],
    ),
}


@pytest.mark.parametrize("style", SAVED_AS)
def test_a_file_as_saved_reads_like_a_clean_one(read, style):
    np.testing.assert_array_equal(read(SAVED_AS[style]), ROWS)


@pytest.mark.parametrize("gap", ["", " ", "NaN", "n/a", "#N/A", "-"])
def test_a_missing_value_is_nan(read, gap):
    found = read(f"u,x,t,v\n1,0,0,2\n{gap},0,1,3\n4,0,2", quantities=["u", "v"])
    np.testing.assert_array_equal(found[:, 2:], [[1, 2], [np.nan, 3], [4, np.nan]])


REFUSED = [
    ("Title\n\nx,t,u [V]\n0,0,1\n0,1,1.O", r"row 5, column 'u \[V\]': '1.O' is not a number"),
    ('x,t,u,note\n0,0,1,"a\nb"\n0,1,?', "row 4, column 'u'"),
    ("x,t,u\n0,0,1\n#REF!,0,1", "row 3, column 'x': '#REF!'"),
    ("x,t,u\n0m,0s,1V\n0,0,1", "row 2, column 'x': '0m'"),
    ("x,t,u\n0,0,1\nMean,,1", "row 3, column 'x': 'Mean'"),
    ("x,t,u\n0,0,10²", "not a number"),
    ("x,t,u\n0,0,1_0", "not a number"),
    ("x,t,u\n0,0,1e999", "not finite"),
    ("x,t,u\n0,0,1\n0,,1", "row 3, column 't': the coordinate is missing"),
    ("x [mm],t,u\n0,0,1\n5,0,1", r"row 3, column 'x \[mm\]': x = 5 is outside"),
    ("x,t,u\n0,5,1,2", "row 2 has 4 cells, but the header has 3.*semicolons"),
    ("x t u v\n0 1 2", "row 2 has 3 cells"),
    ("x;t;u\n0,5;1,5;2.5", "'2.5' has a decimal point"),
    ('x,t,u\n0.5,1.5,"1,250"', "'1,250' is ambiguous"),
    ("x;t;u\n0;1.250;1", "'1.250' is ambiguous.*decimal="),
    ('x,t,u,note\n0,0,1,"open\n0,1,1,\n0,2,1,', "row 2 .*quotation marks"),
    ("x,t,u,u\n0,0,1,2", "'u' could be any of"),
    ("Run 3\nx;Time [s];u\n0;0;1", r"row 2: no column for 't'.*'Time \[s\]'.*columns=\{\"t\""),
    ("a,b,c\n0,0,1", "The headings are: 'a', 'b', 'c'"),
    (BODY, "has no header"),
    ("x,t,u\n", "no rows"),
    ("", "is empty"),
    (CLEAN.encode("utf-16")[:-1], "cut short"),
    (gzip.compress(CLEAN.encode(), mtime=0), "gzip"),
    (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1\0\0", "xls workbook"),
    (bytes(range(256)), "not a text file"),
    (archive("a.csv", CLEAN), "not an xlsx workbook"),
    (SAVED_AS["workbook"][:-100], "damaged"),
    (workbook(a=[list("xtu"), [0, 0, "=1+1"]]), "'a', row 2, column 'u': a formula saved without"),
    (workbook(a=[list("xtu"), [0, datetime.time(1), 1]]), "column 't'.*time elapsed"),
    (workbook(a=[list("xtu"), [0, 0, True]]), "True is not a real number"),
    (workbook(a=[list("xtu")], b=[list("xtu")]), "sheets 'a', 'b'.*sheet="),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[case[1] for case in REFUSED])
def test_a_bad_or_ambiguous_file_names_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_the_decimal_mark_can_be_stated(read):
    assert read("x\tt\tu\n0\t1,250\t1", decimal=",")[0, 1] == 1.25
    assert read("x\tt\tu\n0\t1,250\t1", decimal=".")[0, 1] == 1250


def test_the_usual_decimal_mark_follows_the_delimiter(read):
    assert read("x;t;u\n0;1,250;1")[0, 1] == read("x,t,u\n0,1.250,1")[0, 1] == 1.25


def test_the_encoding_can_be_stated(read):
    content = ("x,t,θ\n" + BODY).encode("cp1253")
    with pytest.raises(ValueError, match="encoding="):
        read(content, quantities=["θ"])
    np.testing.assert_array_equal(read(content, quantities=["θ"], encoding="cp1253"), ROWS)


def test_the_sheet_can_be_stated(read):
    content = workbook(first=[list("xtu"), [0, 0, 0]], second=[list("xtu"), *ROWS])
    np.testing.assert_array_equal(read(content, sheet="second"), ROWS)
    with pytest.raises(ValueError, match="Its sheets are 'first', 'second'"):
        read(content, sheet="third")


def test_stated_columns_override_the_headings(read):
    found = read("t,Time [s],x\n" + BODY, columns={"x": "t", "t": "Time [s]", "u": "x"})
    np.testing.assert_array_equal(found, ROWS)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"Time": "t"}}, "keys are the problem's names"),
        ({"columns": {"v": "absent"}}, "no column for 'v'"),
        ({"columns": {"u": "t", "v": "t"}}, "no column for 't'"),
        ({"decimal": ";"}, "decimal must be"),
        ({"encoding": "klingon"}, "not the name of a text encoding"),
        ({"sheet": "a"}, "not an xlsx workbook"),
    ],
)
def test_a_wrong_option_is_not_ignored(read, options, message):
    with pytest.raises(ValueError, match=message):
        read(CLEAN, quantities=["u", "v"], **options)


def test_a_path_that_is_no_file(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.csv"):
        read_observations(tmp_path / "absent.csv", DOMAIN, ["u"])
    with pytest.raises(ValueError, match="is not a file"):
        read_observations(tmp_path, DOMAIN, ["u"])


def test_sizes_past_the_limits_are_refused(read, monkeypatch):
    with pytest.raises(ValueError, match="limit is 2,000,000"):
        read("x,t,u\n" + "0,0,0\n" * 2_001_000)
    monkeypatch.setattr(observation_files, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="bytes, and the limit is 1,000"):
        read(CLEAN * 100)
    with pytest.raises(ValueError, match="unpacks to 5,000 bytes"):
        read(archive("xl/workbook.xml", " " * 5000))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    rows=st.lists(
        st.tuples(st.floats(-1, 1), st.floats(0, 2000), st.floats(-1e300, 1e300)),
        min_size=1,
        max_size=5,
    ),
    dialect=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    order=st.permutations(range(3)),
    title=st.sampled_from(["", "Série 2; été, 2024"]),
)
def test_any_dialect_round_trips_exactly(read, rows, dialect, encoding, newline, order, title):
    delimiter, mark = dialect
    rows = [(0.5, 0.5, 0.5), *rows]  # Shows which mark is the decimal one.
    cells = [["X", "t [s]", "u (°C)"], *([repr(v).replace(".", mark) for v in r] for r in rows)]
    lines = [title, *(delimiter.join(row[i] for i in order) for row in cells)]
    np.testing.assert_array_equal(read(newline.join(lines).encode(encoding)), rows)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.text('01.,;-e"# \t\n', max_size=30))
def test_any_body_gives_points_in_the_domain_or_a_message_with_the_file(read, body):
    try:
        outcome = read("x,t,u\n0,0,0\n" + body)
    except ValueError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert "données 1.csv, row " in outcome
    else:
        assert (np.abs(outcome[:, :2] - [0, 1000]) <= [1, 1000]).all()

import numpy as np
import pandas as pd
import pytest

from climbridge import ClimbridgeError
from climbridge.data import open_climate
from climbridge.data.calendars import Days
from climbridge.data.io.csv_tables import write_table
from climbridge.data.io.maxima_files import open_maxima
from climbridge.data.io.read_options import CsvFormat

PLAIN = "date,station,pr,tas\n2001-01-12,Zürich,1.5,-3.25\n2001-01-13,Zürich,,4.0\n2001-01-14,Zürich,0.0,5.5\n"


def dated(form):
    text = PLAIN
    for day in pd.date_range("2001-01-12", periods=3):
        text = text.replace(f"{day:%Y-%m-%d}", day.strftime(form))
    return text


@pytest.mark.parametrize(
    "raw",
    [
        *(PLAIN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        PLAIN.replace("\n", "\r\n").encode(),
        PLAIN.replace(",", ";").replace(".", ",").encode(),
        ("sep=\t\n" + PLAIN.replace(",", "\t")).encode(),
        ("Daily values, checked\n\n" + PLAIN.replace("\n2001-01-13", "\n,,,\n\n2001-01-13")).encode(),
        PLAIN.replace("date,station,pr,tas", " DATE , Station,PR (mm),Tas [°C]").encode(),
        PLAIN.replace(",,", ",-9999,").encode(),
        PLAIN.replace(",,", ",N/A,").replace("-3", "\u22123").encode(),
        *(
            dated(form).encode()
            for form in ("%d.%m.%Y", "%m/%d/%Y", "%Y%m%d", "%d-%b-%Y", '"%B %d, %Y"', "%Y/%m/%d 00:00")
        ),
        dated("%Y,%m,%d").replace("date", "year,month,day").encode(),
    ],
)
def test_station_series_as_people_save_them(tmp_path, raw):
    (tmp_path / "a.csv").write_bytes(raw)
    data = open_climate(tmp_path / "a.csv")
    assert data.station.values.tolist() == ["Zürich"] and Days.of(data).stamp.tolist() == [20010112, 20010113, 20010114]
    np.testing.assert_allclose([data.pr[:, 0], data.tas[:, 0]], [[1.5, np.nan, 0], [-3.25, 4, 5.5]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,pr\n01/02/2001,1\n02/02/2001,2\n", "line 2.*day_first"),
        ("date;pr\n2001-01-01;1,234\n2001-01-02;2\n", "line 2.*csv.decimal"),
        ("date,pr\n2001-01-01,1\n2001-01-02,wet\n", "line 3: 'wet'"),
        ("date,pr\n2001-02-29,1\n2001-02-30,2\n", "csv.calendar"),
        ("date,pr\n2001-01-01,1\n2001-01-01,2\n2001-01-02,2\n", "same date"),
        ("date,pr\n2001-01-01,1\n2001-01-02,1,5\n2001-01-03,1\n", "line 3: has 3 values"),
        ("", "no header"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ClimbridgeError, match=message):
        open_climate(tmp_path / "a.csv")


def test_options_settle_ambiguity_and_columns_may_be_stations(tmp_path):
    (tmp_path / "a.csv").write_text("date;Oslo;Bergen\n29/02/2001;1,234;3\n30/02/2001;2;4\n")
    data = open_climate(tmp_path / "a.csv", ["pr"], csv={"decimal": ",", "calendar": "360_day"})
    assert data.station.values.tolist() == ["Oslo", "Bergen"] and data.pr.values.tolist() == [[1.234, 3], [2, 4]]


def test_maxima_table_becomes_blocks_by_station(tmp_path):
    text = "Station;Year;Height;Rain (mm);Split\nA;2000;999;99,9;Train\nA;2001;999;-99,9;Train\nB;2001;20;7,5;TEST\n"
    (tmp_path / "m.csv").write_text(text)
    data = open_maxima(tmp_path / "m.csv", "rain", ["height"], "split", CsvFormat())
    np.testing.assert_array_equal(data.rain, [[99.9, np.nan], [np.nan, 7.5]])
    assert data.height.values.tolist() == [999, 20] and data.split.values.tolist() == [0, 2] and data.rain.units == "mm"


def test_text_is_never_a_formula(tmp_path):
    write_table([pd.DataFrame({"=a": ["=1+1", "@x", "-3.5", "ok"], "b": [-1.0, 2, 3, 4]})], tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().split() == ["'=a,b", "'=1+1,-1", "'@x,2", "-3.5,3", "ok,4"]


@pytest.mark.parametrize("header", ["date,pr,tas\n,inch/day,K", "date,pr\uff08inch/day\uff09,tas [K]"])
def test_units_in_a_row_or_in_any_brackets(tmp_path, header):
    (tmp_path / "a.csv").write_text(f"{header}\n2001-01-01,1,283.15\n2001-01-02,\uff12,284.15\n", encoding="utf-8")
    data = open_climate(tmp_path / "a.csv")
    np.testing.assert_allclose([data.pr[:, 0], data.tas[:, 0]], [[25.4, 50.8], [10, 11]], rtol=1e-5)


def test_a_guessed_encoding_is_reported(tmp_path, caplog):
    (tmp_path / "a.csv").write_text("date,station,tas\n2001-01-01,北京,3\n", encoding="gbk")
    open_climate(tmp_path / "a.csv")
    assert "set csv.encoding" in caplog.text
    assert open_climate(tmp_path / "a.csv", csv={"encoding": "gbk"}).station.item() == "北京"

import numpy as np
import pandas as pd
import pytest

from climbridge import ClimbridgeError
from climbridge.data import open_climate
from climbridge.data.calendars import Days
from climbridge.data.io.maxima_files import open_maxima
from climbridge.data.io.read_options import CsvFormat
from climbridge.data.io.tables.reading import read_table
from climbridge.data.io.writing.csv_files import write_table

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
        PLAIN.replace("tas\n", "tas\n,,-,-\n").encode(),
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
        ("date,pr\n2001-01-01,1\0\n", "line 2: holds a zero byte"),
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


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("北京", "gbk"),
        ("東京", "shift_jis"),
        ("Москва", "cp1251"),
        ("Łódź", "cp1250"),
        ("Zürich", "cp850"),
        ("Zürich", "mac_roman"),
        ("Muğla", "cp1254"),
    ],
)
def test_an_uncertain_code_page_is_asked_for(tmp_path, name, encoding):
    (tmp_path / "a.csv").write_text(f"date,station,tas\n2001-01-01,{name},3\n", encoding=encoding)
    with pytest.raises(ClimbridgeError, match=r"set csv\.encoding"):
        open_climate(tmp_path / "a.csv")
    assert open_climate(tmp_path / "a.csv", csv={"encoding": encoding}).station.item() == name


def test_western_names_that_other_code_pages_would_read_otherwise_are_shown(tmp_path, caplog):
    (tmp_path / "a.csv").write_text("date,station,tas (°C)\n2001-01-01,Tromsø,3\n", encoding="cp1252")
    assert open_climate(tmp_path / "a.csv").station.item() == "Tromsø" and "Windows-1252: Tromsø" in caplog.text


RAIN = (np.random.default_rng(0).gamma(0.8, 7, 730) * (np.arange(730) % 3 == 0)).round(1)
DATES = pd.date_range("2001", periods=730)


def test_ecad_says_its_tenths_above_the_header(tmp_path):
    for code, about, values in (("RR", "amount in 0.1 mm", RAIN), ("TX", "temperature in 0.1 &#176;C", RAIN / 3 - 5)):
        rows = [f"   7,{day:%Y%m%d},{round(10 * value):5d},  0" for day, value in zip(DATES, values)]
        top = [
            "Made-up values, for a test",
            "",
            f"24-28 {code}   : Daily {about}",
            "",
            f"STAID,  DATE,  {code}, Q_{code}",
        ]
        (tmp_path / "a.txt").write_text("\n".join(top + rows))
        np.testing.assert_allclose(open_climate(tmp_path / "a.txt").to_array().squeeze(), values, atol=0.051)


@pytest.mark.parametrize(
    ("header", "values", "units", "cause"),
    [
        (["date", "rain"], np.rint(10 * RAIN).astype(int), "0.1 mm", "like tenths"),
        (["date", "rain"], (RAIN / 25.4).round(2), "inch", "like inches"),
        (["DATE", "PRCP", "STATION"], RAIN, "mm", "NOAA"),
    ],
)
def test_rain_without_units_that_may_not_be_mm_is_asked_about(tmp_path, header, values, units, cause):
    pd.DataFrame(dict(zip(header, [DATES, values, "X1"]))).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(ClimbridgeError, match=f"{cause}.*`units`"):
        open_climate(tmp_path / "a.csv")
    np.testing.assert_allclose(open_climate(tmp_path / "a.csv", units={"pr": units}).pr[:, 0], RAIN, atol=0.13)


def test_assumed_units_and_doubtful_nines_are_said(tmp_path, caplog):
    values = np.where(np.arange(730) % 50 == 0, 999.9, np.where(np.arange(730) % 50 == 1, 99.9, RAIN))
    pd.DataFrame({"date": DATES, "pr": values}).to_csv(tmp_path / "a.csv", index=False)
    np.testing.assert_array_equal(open_climate(tmp_path / "a.csv").pr[:, 0], np.where(values > 900, np.nan, values))
    assert all(text in caplog.text for text in ("taken to be in mm", "999.9 is read as missing", "99.9 far more often"))


def test_nines_among_maxima(tmp_path, caplog):
    def read(values, **options):
        pd.DataFrame({"year": range(len(values)), "top": values}).to_csv(tmp_path / "m.csv", index=False)
        return open_maxima(tmp_path / "m.csv", "top", [], None, CsvFormat(), **options).top.isnull().sum()

    assert read([40.0, 55, 999.9, 61]) == 1 and read([800.0, 1200, 999.9, 950]) == 0
    assert read([40.0, 99.9, 99.9, 99.9]) == 0 and "IF THAT MEANS MISSING" in caplog.text
    assert read([40.0, 99.9, 99.9, 99.9], missing=[99.9]) == 3


def test_daymet_counts_the_days_of_the_year(tmp_path):
    text = "Latitude: 43.5  Longitude: -85.25\nTile: 1\nyear,yday,prcp (mm/day),tmax (deg c)\n"
    text += "2004,59,1,5\n2004,60.0,2,6\n2004,61,0,7\n"
    (tmp_path / "a.csv").write_text(text)
    data = open_climate(tmp_path / "a.csv")
    assert Days.of(data).stamp.tolist() == [20040228, 20040229, 20040301] and data.lon.item() == -85.25
    (tmp_path / "a.csv").write_text(text.replace("2004,61", "2003,366"))
    with pytest.raises(ClimbridgeError, match="line 6: '366'"):
        open_climate(tmp_path / "a.csv")


def test_one_name_in_two_unicode_forms_is_one_station_and_numbers_keep_their_zeros(tmp_path):
    text = "date,station,tas\n2001-01-01,Z\u00fcrich,1\n2001-01-02,Zu\u0308rich,2\n2001-01-01,007,3\n2001-01-01,7,4\n"
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    assert open_climate(tmp_path / "a.csv").station.values.tolist() == ["Zürich", "007", "7"]


@pytest.mark.parametrize(("sep", "decimal"), [(",", "."), (";", ",")])
def test_a_large_file_takes_the_quick_way_to_the_same_values_and_errors(tmp_path, sep, decimal):
    values = np.random.default_rng(0).normal(10, 5, (730, 80))
    values[5, 5] = np.nan
    rows = pd.DataFrame({"date": DATES.repeat(80), "station": np.tile(range(80), 730), "tas (degC)": values.ravel()})
    rows.to_csv(tmp_path / "a.csv", sep=sep, decimal=decimal, index=False, na_rep="NA")
    assert read_table(tmp_path / "a.csv").cells.tas.dtype == float
    np.testing.assert_allclose(open_climate(tmp_path / "a.csv").tas, values)
    with (tmp_path / "a.csv").open("a") as stream:
        stream.write(sep.join(["2003-01-01", "0", "warm"]))
    with pytest.raises(ClimbridgeError, match="line 58402: 'warm'"):
        open_climate(tmp_path / "a.csv")


def test_tables_that_cannot_fit_are_refused_at_once(tmp_path, monkeypatch):
    pd.DataFrame({"date": DATES, "station": range(730), "tas": 1}).to_csv(tmp_path / "a.csv", index=False)
    for limit, cause in ((1e4, "reading this table"), (1e6, "all dates and stations")):
        monkeypatch.setattr("climbridge.core.resources.memory_limit", lambda limit=limit: limit)
        with pytest.raises(ClimbridgeError, match=cause):
            open_climate(tmp_path / "a.csv")

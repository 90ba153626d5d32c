"""Station tables as national services write them: headings, flags, and which station is which."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from climbridge import ClimbridgeError
from climbridge.data import open_climate
from climbridge.data.io.maxima_files import open_maxima
from climbridge.data.io.read_options import CsvFormat
from climbridge.data.io.writing.csv_files import write_table


def written(text, name="a.csv"):
    Path(name).write_text(text)
    return name


def rain(text, **options):
    return open_climate(written(text), **options).pr.values[:, 0]


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("STATIONS_ID;MESS_DATUM;RSK;eor", "44;200101{day:02d};{mm};eor", {"names": {"pr": "RSK"}}),
        (
            '"Date/Time","Year","Total Precip (mm)"',
            '"2001-01-{day:02d}",2001,{mm}',
            {"names": {"pr": "Total Precip (mm)"}},
        ),
        ("# From KNMI\n# STN,YYYYMMDD,   RH\n#", "  260,200101{day:02d},  {mm}", {"names": {"pr": "RH"}}),
        ("Tag,pr", "{day}.01.2001,{mm}", {"csv": {"date": "Tag"}}),
    ],
)
def test_headings(header, row, options):
    text = "\n".join([header, *(row.format(day=12 + k, mm=k) for k in range(3))]) + "\n"
    assert rain(text, units={"pr": "mm"}, **options).tolist() == [0, 1, 2]


def test_knmis_rain_is_not_taken_for_humidity():
    assert list(open_climate(written("STN,YYYYMMDD,TG,RH\n260,20010101,5,12\n260,20010102,6,0\n"))) == ["tas"]


def test_traces_and_missing_days_as_letters():
    np.testing.assert_array_equal(rain("date,pr (mm)\n2001-01-01,T\n2001-01-02,M\n2001-01-03,0\n"), [0, np.nan, 0])


@pytest.mark.parametrize(
    ("column", "flags", "good", "bad"),
    [
        ("RR", "Q_RR", "0", "1"),
        ("PRCP", "PRCP_ATTRIBUTES", '"T,,7,0700"', '",X,7,0700"'),
        ("RR", "QRR", "1", "2"),
        ("PRCP", "PRCP_ATTRIBUTES", "G", "I"),
        ("Total Precip", "Total Precip Flag", "E", "A"),
        ("Rainfall amount", "Period over which rainfall was measured (days)", "1", "3"),
    ],
)
def test_flags_are_heeded(column, flags, good, bad, caplog):
    text = f"date,{column} (mm),{flags}\n2001-01-01,5,{good}\n2001-01-02,400,{bad}\n2001-01-03,0,\n"
    np.testing.assert_array_equal(rain(text, names={"pr": column}), [5, np.nan, 0])
    assert "Flagged values" in caplog.text


def test_one_file_for_each_station_and_variable():
    for column, units, station, first in (("RR", "0.1 mm", 1, 1), ("RR", "0.1 mm", 2, 2), ("TG", "0.1 degC", 2, 1)):
        rows = "".join(f"{station},9,2001010{day},{10 * station},0\n" for day in range(first, 4))
        head = f"24-28 {column} : value in {units}\n\nSTAID,SOUID,DATE,{column},Q_{column}\n"
        written(head + rows, f"{column}_STAID{station}.txt")
    data = open_climate("*_STAID*.txt")
    assert data.station.values.tolist() == ["1", "2"]
    np.testing.assert_allclose(data.pr, [[1, np.nan], [1, 2], [1, 2]])
    np.testing.assert_allclose(data.tas, [[np.nan, 2]] * 3)


def test_namesakes_far_apart_are_two_and_a_gauge_that_has_moved_is_one(caplog):
    rows = [("Newton", 2001, 45, 30), ("Newton", 2002, 45.01, 31), ("Newton", 2001, 47.7, 80)]
    text = "station,year,lat,lon,pr_max\n" + "".join(f"{name},{year},{lat},10,{mm}\n" for name, year, lat, mm in rows)
    maxima = open_maxima(written(text), "pr_max", [], None, CsvFormat())
    np.testing.assert_array_equal(maxima.pr_max, [[30, 80], [31, np.nan]])
    assert maxima.lat.values.tolist() == [45, 47.7] and "Namesakes" in caplog.text


@pytest.mark.parametrize("rows", ["Oxford,1,1\nOXFORD,2,2", "007,1,1\n7,2,2", "Airport,1,-10\nAirfield,1,350"])
def test_one_place_written_two_ways_gets_a_warning(rows, caplog):
    open_climate(written("station,lat,lon,date,tas\n" + "".join(f"{row},2001-01-01,5\n" for row in rows.split("\n"))))
    assert "Stations in doubt" in caplog.text


def test_namesakes_with_different_numbers_are_two():
    rows = "".join(f"{1 + day // 4},Newport,2001-01-0{day + 1},5\n" for day in range(8))
    assert open_climate(written("id,name,date,tas\n" + rows)).station.values.tolist() == ["Newport (1)", "Newport (2)"]


def test_stations_that_are_read_at_different_hours_share_their_days():
    rows = "".join(f"{name},2001-01-0{day} {hour}:00,{day}\n" for day in (1, 2) for name, hour in (("a", 6), ("b", 18)))
    assert open_climate(written("station,date,tas\n" + rows)).tas.values.tolist() == [[1, 1], [2, 2]]


def test_a_column_of_hours_beside_the_dates():
    rows = "".join(f"260,2001010{day},{hour},5\n" for day in (1, 2) for hour in range(1, 25))
    assert rain("STN,YYYYMMDD,HH,RH\n" + rows, names={"pr": "RH"}, accumulation="step") == pytest.approx([12, 12])


def test_no_name_is_taken_for_a_comment_or_lost_in_our_own_table():
    names = ["#4 Bridge", "-33.5 151", "=Mill", "NA", "007"]
    write_table([pd.DataFrame({"station": names, "date": "2001-01-01", "tas (degC)": 5.5})], Path("a.csv"))
    written(Path("a.csv").read_text() + "# checked, by hand\n#007,2001-01-02,6\n")
    data = open_climate("a.csv")
    assert data.station.values.tolist() == names and data.sizes["time"] == 1


def test_the_advice_for_a_heading_with_a_slash_works():
    path = written("date,flow m3/s\n2001-01-01,5\n2001-01-02,6\n")
    with pytest.raises(ClimbridgeError, match='plain:"flow m3/s"'):
        open_climate(path, ["flow m3/s"])
    assert open_climate(path, ["plain"], names={"plain": "flow m3/s"}).plain.values.tolist() == [[5], [6]]

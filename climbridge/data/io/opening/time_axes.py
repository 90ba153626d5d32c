"""Decoding time axes, also those that are not quite CF, and saying why where that cannot be done."""

import datetime
import re

import cftime
import numpy as np
import xarray as xr

from climbridge.core.errors import first_line
from climbridge.data.calendars import as_dates
from climbridge.data.io import marks
from climbridge.data.spatial.coordinates import holds_dates

_SINCE = re.compile(r"\s*(?P<unit>[a-z_]+?)s?\s+(?:since|after|from)\s+(?P<origin>.+?)\s*", re.IGNORECASE)
_UNITS = {"d": "day", "h": "hour", "hr": "hour", "min": "minute", "sec": "second", "s": "second", "yr": "year"}
_SECONDS = {"day": 86400.0, "hour": 3600.0, "minute": 60.0, "second": 1.0}
_CALENDARS = {"360": "360_day", "360day": "360_day", "365": "noleap", "365day": "noleap", "noleap": "noleap",
              "366": "all_leap", "366day": "all_leap", "allleap": "all_leap", "": "standard", "standard": "standard",
              "gregorian": "standard", "prolepticgregorian": "proleptic_gregorian", "julian": "julian"}  # fmt: skip
_TIME_NAMES = ("time", "times", "valid_time", "date", "day", "t")


class _Undecodable(Exception):
    """The cause and the mend."""


def with_dates(data: xr.Dataset) -> xr.Dataset:
    """A Dataset that was opened with `decode_times=False`, with its time coordinates and their bounds as dates."""
    for name, variable in list(data.variables.items()):
        is_axis = str(name).lower() in (*_TIME_NAMES, "xtime") or variable.attrs.get("standard_name") == "time"
        is_axis &= name in data.coords or (variable.ndim <= 1 and str(name).lower() != "t")  # which may be temperature
        if not (is_axis or name in data.coords) or holds_dates(data[name]):
            continue
        try:
            if (dates := _decoded(variable, variable.attrs, is_axis)) is None:
                continue
            new = {name: dates}
            data.attrs.setdefault(marks.CALENDAR, str(variable.attrs.get("calendar", "standard")))
            if (bounds := variable.attrs.get("bounds")) in data.variables and np.isfinite(data[bounds].values).all():
                edges = _decoded(data[bounds].variable, variable.attrs | data[bounds].attrs, True)
                new |= {} if edges is None else {bounds: edges}
        except _Undecodable as problem:
            data.attrs.setdefault(marks.TIME_PROBLEM, f"its time axis '{name}' {problem}")
            continue
        for key, value in new.items():
            data = data.assign_coords({key: value}) if key in data.coords or key == name else data.assign({key: value})
    return data


def _decoded(variable: xr.Variable, attrs: dict, is_axis: bool) -> xr.Variable | None:
    units = str(attrs.get("units", ""))
    since = _SINCE.fullmatch(units)
    if not since and not is_axis:
        return None
    values = variable.values
    if values.dtype.kind in "fiu" and (bad := ~np.isfinite(values) | (np.abs(values) > 1e30)).any():
        raise _Undecodable(
            f"lacks {bad.sum()} of its {bad.size} values, as in a file that was not finished. Drop those steps."
        )
    if since and values.dtype.kind in "fiu":
        dates = _since(values, since["unit"].lower(), since["origin"], _calendar(attrs))
    elif values.dtype.kind in "fiu" and values.size and (origin := _julian_origin(units, values)):
        dates = _since(values.astype(float) - origin, "day", "1970-01-01", "standard")
    elif values.dtype.kind in "SUO":
        dates = _spelled([v.decode() if isinstance(v, bytes) else str(v) for v in values.ravel()], attrs)
    elif values.size and ("%Y%m%d" in units or ((values > 1e7) & (values < 3e7)).all()):
        dates = _spelled([f"{int(v):08d}" for v in values.ravel()], attrs, values.ravel() % 1)
    else:
        raise _Undecodable(
            f"has the units '{units}', which give no dates. Give it units such as 'days since 1950-01-01'."
        )
    kept = {key: value for key, value in attrs.items() if key not in ("units", "calendar")}
    return xr.Variable(variable.dims, np.reshape(dates, values.shape), kept)


def _julian_origin(units: str, values: np.ndarray) -> float | None:
    """The astronomers' number for the start of 1970. Smaller "Julian days" are days of some year, and give no dates."""
    if re.match(r"modified[ _]julian|mjd", units, re.IGNORECASE):
        return 40_587
    return 2_440_587.5 if units.lower().startswith("julian") and values.min() > 2e6 else None


def _calendar(attrs: dict) -> str:
    stated = str(attrs.get("calendar", attrs.get("calendar_type", "")))
    if calendar := _CALENDARS.get(re.sub(r"[\s_-]|s$", "", stated.lower())):
        return calendar
    raise _Undecodable(f"has the calendar '{stated}'. Name a CF one, such as standard, noleap or 360_day.")


def _since(values: np.ndarray, unit: str, origin: str, calendar: str) -> np.ndarray:
    unit = _UNITS.get(unit, unit)
    if re.match(r"\d\d?[-/.]\d\d?[-/.]\d{4}", origin):
        raise _Undecodable(f"counts from '{origin}', which may be day or month first. Write that as YYYY-MM-DD.")
    origin = re.sub(r"^(\d{4})/?(\d\d)/?(\d\d)\b", r"\1-\2-\3", origin).replace("_", " ")
    origin = re.sub(r"^(\d{4})$", r"\1-01", origin)
    origin = re.sub(r"^(\d{4}-\d\d?)$", r"\1-01", origin)
    # Converted to UTC, the local midnights of a daily series would fall on the day before.
    steps = np.diff(np.unique(values)) * _SECONDS.get(unit, 0)
    if steps.min() >= 23 * 3600 if steps.size else unit == "day":
        origin = re.sub(r"(:\d\d(?:\.\d+)?)\s*[+-]\d\d?(:?\d\d)?$", r"\1", origin)
    if calendar == "360_day" and unit in ("month", "year"):
        values, unit = np.round(values.astype(float) * (30 if unit == "month" else 360), 3), "day"
    if values.dtype == np.float32 and unit == "day":  # so few digits can be minutes off
        steps_a_day = 48 if np.abs(values).max(initial=0) > 4000 else 1440
        values = np.rint(values.astype(float) * steps_a_day) / steps_a_day
    try:
        if unit in ("month", "year"):  # these have no one length, so they are counted on the calendar
            year, month, *_ = map(int, re.findall(r"\d+", origin))
            months = np.floor(12 * year + month - 1 + values.ravel() * (12 if unit == "year" else 1) + 1e-3).astype(int)
            return as_dates([cftime.datetime(m // 12, m % 12 + 1, 1, calendar=calendar) for m in months.tolist()])
        if re.match(r"0+-", origin) and calendar in ("standard", "julian"):
            raise _Undecodable(f"counts from the year 0, which the {calendar} calendar lacks. Name its true calendar.")
        coded = xr.Variable("step", values.ravel(), {"units": f"{unit}s since {origin}", "calendar": calendar})
        return xr.coders.CFDatetimeCoder().decode(coded).values
    except (ValueError, OverflowError, TypeError) as error:
        cause = first_line(error.__cause__ or error).partition(". Try")[0]
        raise _Undecodable(
            f"has the units '{unit}s since {origin}', which give no dates ({cause}). Correct them."
        ) from None


def _spelled(texts: list[str], attrs: dict, fractions: np.ndarray | None = None) -> np.ndarray:
    """Dates such as 20010131, 2001-01-31T06:00 and WRF's 2001-01-31_06:00:00, plus `fractions` of a day."""
    calendar, dates = _calendar(attrs), []
    for text, fraction in zip(texts, np.zeros(len(texts)) if fractions is None else fractions):
        found = re.fullmatch(
            r"(\d{4})-?(\d\d)-?(\d\d)(?:[T_ ](\d\d)(?::(\d\d))?(?::(\d\d))?(?:\.\d+)?Z?)?", text.strip()
        )
        try:
            year, month, day, hour, minute, second = (int(part or 0) for part in (found.groups() if found else ()))
            date = cftime.datetime(year, month, day, hour, minute, second, calendar=calendar)
        except ValueError:
            raise _Undecodable(f"holds '{text}', which is no date in the {calendar} calendar. Correct it.") from None
        dates.append(date + datetime.timedelta(minutes=round(1440 * fraction)))
    return as_dates(dates)

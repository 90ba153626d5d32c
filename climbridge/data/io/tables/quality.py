"""The flags with which archives of gauges mark the values that should not be used."""

import numpy as np

from climbridge.core.cautions import warn
from climbridge.data.io.tables.cells import Table, key_of

# By the heading of the column of flags, the pattern of those that spoil a value.
_FLAGS = {
    "Q_{}": r"1|9",  # ECA&D: suspect or missing
    "Q{}": r"2",  # Météo-France: doubtful
    # GHCN-Daily: a check has failed, or zero is only presumed. GSOD: rain was not reported.
    "{}_ATTRIBUTES": r"[^,]*,[A-Z](,.*)?|P,.*|[HI]",
    "Q_FLAG": r"[A-Z]",  # GHCN-Daily's, in a column of its own
    "{} Flag": r"[ACFL]",  # Environment Canada: a total of several days, or a day that is part of one
}
_DAYS_COVERED = {  # by the column of values, at Australia's Bureau of Meteorology
    "rainfallamount": "Period over which rainfall was measured",
    "maximumtemperature": "Days of accumulation of maximum temperature",
    "minimumtemperature": "Days of accumulation of minimum temperature",
}


def trusted_numbers(table: Table, column: str) -> np.ndarray:
    """A column as floats, with NaN where its archive has flagged the value."""
    values = table.numbers(column)
    for heading, pattern in _FLAGS.items():
        flags = table.find(heading.format(column))
        if flags and flags.lower() == heading.format(column).lower():  # Q_RR and QRR have opposite codes
            texts, rows = table.texts(flags)
            values = _without(values, texts.str.fullmatch(pattern).to_numpy(bool)[rows], table, column, flags)
    if key_of(column) in _DAYS_COVERED and (days := table.find(_DAYS_COVERED[key_of(column)])):
        values = _without(values, table.numbers(days) > 1, table, column, days)
    return values


def _without(values: np.ndarray, is_flagged: np.ndarray, table: Table, column: str, flags: str) -> np.ndarray:
    if count := np.count_nonzero(is_flagged & (values > -999)):
        warn(
            f"Flagged values: in {table.path}, '{flags}' marks {count} of '{column}' as suspect or as totals of "
            "several days. They are read as missing; remove that column to keep them."
        )
    return np.where(is_flagged, np.nan, values)

"""Numbers that stand for "missing": those that a file declares in any of CF's ways, and those that it does not."""

import re
from dataclasses import dataclass
from typing import Self

import netCDF4
import numpy as np
import xarray as xr

_ROUND_FILLS = (32767, 32768, 65535, 8888)
_MAYBE_REAL = (99.0, 99.9, 99.99, 999.0, 999.9, 999.99)


def undeclared(values: np.ndarray, suspect: np.ndarray) -> list[float]:
    """Among the `suspect` values, the numbers that producers use for "missing" without saying so."""
    distinct = np.unique(values[suspect])
    distinct = distinct[np.argsort(-np.abs(distinct))][:1000]
    return [v for v in distinct if re.fullmatch(r"-?9[9.]*9", f"{v:.6g}") or abs(v) >= 1e15 or abs(v) in _ROUND_FILLS]


def blanked(values: np.ndarray, fills: list[float]) -> np.ndarray:
    """The values, with NaN for the `fills`."""
    return np.where(np.isin(values, np.array(fills, values.dtype)), np.nan, values) if len(fills) else values


def spikes(values: np.ndarray) -> list[float]:
    """Numbers such as 99.9 that could be real, but come more often than all the values near them together."""
    large = values[values > 80]
    found = []
    for fill in _MAYBE_REAL:
        count = np.count_nonzero(np.abs(large - fill) < 1e-3)
        if count >= 3 and count > np.count_nonzero(np.abs(large / fill - 1) < 0.15) - count:
            found.append(fill)
    return found


@dataclass(frozen=True)
class Declared:
    """What xarray leaves unmasked: values outside `valid_range`, and netCDF's own fill for those never written."""

    low: float = -np.inf
    high: float = np.inf
    unwritten: float = np.nan
    margin: float = 0  # half a step of the packing

    @classmethod
    def of(cls, variable: xr.Variable) -> Self:
        """From a variable's attributes and encoding, in its unpacked values."""
        attrs, encoding = variable.attrs, variable.encoding
        stored = np.dtype(encoding.get("dtype", variable.dtype))
        scale = float(np.ravel(encoding.get("scale_factor", 1))[0])
        offset = float(np.ravel(encoding.get("add_offset", 0))[0])

        is_unsigned = stored.kind == "i" and str(encoding.get("_Unsigned")).lower() == "true"

        def unpacked(given: object, default: float) -> float:
            value = np.ravel(given)  # type: ignore[call-overload]
            if len(value) != 1 or value.dtype.kind not in "fiu":
                return default
            if is_unsigned and value.dtype.kind == "i" and value[0] < 0:
                value = value.astype(float) + 2.0 ** (8 * stored.itemsize)
            is_packed = value.dtype.kind in "iu" or stored.kind == "f"  # some files give floats for packed integers
            return float(value[0]) * scale + offset if is_packed else float(value[0])

        valid_range = np.ravel(attrs.get("valid_range", []))
        low, high = valid_range if len(valid_range) == 2 else (attrs.get("valid_min", []), attrs.get("valid_max", []))
        low, high = sorted([unpacked(low, -np.inf * np.sign(scale)), unpacked(high, np.inf * np.sign(scale))])
        unwritten = np.nan
        # Packing that uses the whole range of a type needs this number too, but then names another as its fill.
        if stored.kind in "iu" and stored.itemsize > 1 and not {"_FillValue", "missing_value"} & set(encoding):
            unwritten = unpacked(netCDF4.default_fillvals[stored.str[1:]], np.nan)
        return cls(low, high, unwritten, abs(scale) / 2 if stored.kind in "iu" else 0)

    def masked(self, values: np.ndarray) -> tuple[np.ndarray, str | None]:
        """The values without those that are declared missing, and a remark if there are any, or they are kept."""
        remark = None
        if np.isfinite(self.unwritten) and (unwritten := np.abs(values - self.unwritten) < self.margin).any():
            # Packing over the whole range gives the least real value this number, and others lie just beside it.
            is_real = (
                abs(self.unwritten) < 4 * self.margin
                or (np.abs(values[~unwritten] - self.unwritten) < 1000 * self.margin).any()
            )
            if not is_real:
                values = np.where(unwritten, np.nan, values)
                remark = "has values that were never written, which are read as missing."
        if np.isinf(self.low) and np.isinf(self.high):
            return values, remark
        slack = self.margin + 1e-6 * np.abs(values)
        outside = (values < self.low - slack) | (values > self.high + slack)
        distinct = np.unique(values[outside][:100_000])
        if not len(distinct):
            return values, remark
        # Tools that convert units often leave the old range behind, and it would blank the heaviest rain.
        limits = f"its valid range, {self.low:g} to {self.high:g}"
        if len(distinct) > 20 or (len(distinct) > 2 and outside.sum() > np.isfinite(values).sum() / 2):
            return values, f"has many values outside {limits}, so that is ignored."
        shown = ", ".join(f"{value:g}" for value in distinct[:4])
        return np.where(outside, np.nan, values), f"has values outside {limits}, which are read as missing: {shown}."

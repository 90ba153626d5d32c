"""A real example: E-OBS and RACMO22E for Iberian winters, from the climate4R.datasets repository."""

import logging
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from climbridge.core.errors import ClimbridgeError, first_line, import_extra
from climbridge.core.files import atomic
from climbridge.data.cache import cache_folder

log = logging.getLogger(__name__)
URL = "https://raw.githubusercontent.com/SantanderMetGroup/climate4R.datasets/ba034fb48a6ec7544d7f96f1d3fbe3d673828404/data"
TERMS = (
    "E-OBS (ECA&D, https://www.ecad.eu) may be used for non-commercial research and education only, and asks to be "
    "acknowledged. RACMO22E is by KNMI for CORDEX. Both come from SantanderMetGroup/climate4R.datasets."
)
CHECKSUMS = {
    "EOBS_Iberia_pr.rda": "67bae495e1fcc7444c6775209ecab68fa350b83e4a916725faa9408b3c9e8397",
    "EOBS_Iberia_tas.rda": "34cdfe85fa2e8a000d6e708c21d93ac7288556570daf66412e5898207c58d7b1",
    "CORDEX_Iberia_pr.rda": "2ff37c402a0ef83069ba166c04f9ad1d89ebfaed0b4936599a827d9d2503cd96",
    "CORDEX_Iberia_tas.rda": "57723d4e90f8d2a787adb8c3cf3f2028d802b49a9681b3ad73dd3b651eccf0a7",
    "CORDEX_Iberia_pr.rcp85.rda": "1f7f9a3d60bea25dff3af0362621b5136aad532bbf09f78cf1d42a36ec11af98",
    "CORDEX_Iberia_tas.rcp85.rda": "7df4ecbb613d7716951a080ac4b204f4c20fead24cb0f962dd9af25984d3b9d0",
}
_ORIGINALS = {
    "eobs": "EOBS_Iberia_{}.rda",
    "racmo_hist": "CORDEX_Iberia_{}.rda",
    "racmo_rcp85": "CORDEX_Iberia_{}.rcp85.rda",
}


def fetch(url: str | None = None) -> list[Path]:
    """The reference, historical and future netCDF files, downloaded and converted on first use."""
    log.info(TERMS)
    folder = cache_folder() / "iberia"
    paths = [folder / f"{name}.nc" for name in _ORIGINALS]
    for path, pattern in zip(paths, _ORIGINALS.values()):
        if not path.exists():
            arrays = {}
            for name, units in (("pr", "mm d-1"), ("tas", "degC")):
                original = _download(pattern.format(name), url or URL, folder)
                arrays[name] = _convert(original).assign_attrs(units=units)
            with atomic(path) as draft:
                xr.Dataset(arrays, attrs={"license": TERMS}).to_netcdf(draft)
    log.info("The Iberian files are in %s", folder)
    return paths


def _download(name: str, url: str, folder: Path) -> Path:
    pooch = import_extra("pooch", "iberia", "data=iberia")
    try:
        return Path(pooch.retrieve(f"{url.rstrip('/')}/{name}", f"sha256:{CHECKSUMS[name]}", name, folder))
    except (OSError, ValueError) as error:
        raise ClimbridgeError(
            f"{url}/{name}: could not be downloaded intact ({first_line(error)}). "
            f"Check the connection, set data.url to a mirror, or put the file in {folder}."
        ) from None


def _convert(path: Path) -> xr.DataArray:
    rdata = import_extra("rdata", "iberia", "data=iberia")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about R classes that are not needed
        (grid,) = rdata.read_rda(path).values()
    axes = {name: np.asarray(values) for name, values in grid["xyCoords"].items()}
    time = np.array([date[:10] for date in grid["Dates"]["start"]], dtype="datetime64[s]")
    dims = ("rlat", "rlon") if "lat" in axes else ("lat", "lon")
    coords: dict[str, np.ndarray | tuple] = {"time": time, dims[0]: axes["y"], dims[1]: axes["x"]}
    coords |= {name: (dims, axes[name]) for name in ("lat", "lon") if name in axes}
    return xr.DataArray(np.asarray(grid["Data"], dtype="f4"), coords, ("time", *dims))

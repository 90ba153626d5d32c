"""What an xsdba user would write to correct the files of `streaming`: monthly QDM, with dask."""

import sys
from pathlib import Path

import xarray as xr
import xsdba

from benchmarks.speed.streaming import deflated

ROWS = 16  # of a chunk of whole series


def series(folder: Path) -> xr.DataArray:
    return xr.open_mfdataset(f"{folder}/*.nc").tas.chunk(time=-1, lat=ROWS, lon=-1)


if __name__ == "__main__":
    root, step = Path(sys.argv[1]), sys.argv[2]
    if step == "train":
        reference, historical = series(root / "reference"), series(root / "historical")
        trained = xsdba.QuantileDeltaMapping.train(reference, historical, nquantiles=100, group="time.month")
        trained.ds.to_netcdf(root / "xsdba.nc")
    else:
        model = xsdba.QuantileDeltaMapping.from_dataset(xr.open_dataset(root / "xsdba.nc").chunk(lat=ROWS))
        corrected = model.adjust(series(root / "future"), interp="nearest").rename("tas")
        corrected = corrected.transpose("time", "lat", "lon")
        corrected.to_netcdf(root / "out.nc", encoding=deflated((365, ROWS, corrected.sizes["lon"])))

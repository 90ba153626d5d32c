"""Return levels from weekly, monthly and seasonal maxima of real rain, against those from annual maxima."""

import logging
from collections.abc import Iterator

import xarray as xr

from benchmarks.measure import print_table, real_data
from climbridge import ClimbridgeError
from climbridge.baselines import ExtremesModel, GEVRegression, LocalGEV, return_levels
from climbridge.data import open_climate
from climbridge.data.datasets.block_maxima import Block, block_maxima
from climbridge.data.datasets.short_blocks import blocks_per_year
from climbridge.models import GEVMLP

RECORDS = {
    "E-OBS": ("iberia/eobs_1991_2010.nc", None),
    "E-OBS, July and August": ("iberia/eobs_1991_2010.nc", [7, 8]),
    "E-OBS, winters": ("iberia/eobs.nc", [12, 1, 2]),
    "Canada": ("canada/ahccd_1950-2013.nc", None),
}
MODELS: dict[str, ExtremesModel] = {
    "gev_local": LocalGEV(),
    "gev_vglm": GEVRegression(),
    "gev_mlp": GEVMLP(),
    "gev_local censor=0": LocalGEV(censor=0),
}
BLOCKS: tuple[Block, ...] = ("year", "season", "month", "week")


def median_level(model: ExtremesModel, maxima: xr.DataArray) -> float:
    places = xr.Dataset(coords=maxima.coords)
    parameters = model.fit(maxima, places, names=["lat", "lon"]).predict(places)
    levels = return_levels(parameters, [100], blocks_per_year=blocks_per_year(maxima)).return_level
    return float(levels.where(maxima.notnull().any("time")).median())


def rows() -> Iterator[dict[str, str]]:
    for record, (file, months) in RECORDS.items():
        rain = open_climate(str(real_data() / file), ["pr"]).load()
        maxima = {block: block_maxima(rain, block, months=months).pr_max for block in BLOCKS}
        for name, model in MODELS.items():
            annual = median_level(model, maxima["year"])
            row = {"record": record, "model": name, "year (mm)": f"{annual:.0f}"}
            for block in BLOCKS[1:]:
                try:
                    ratio = median_level(model, maxima[block]) / annual
                except ClimbridgeError:
                    row[block] = "no fit"
                    continue
                warned = any("annual maxima" in caution for caution in model.cautions)
                row[block] = f"{ratio:.2f}{' (warns)' if warned else ''}"
            yield row


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print_table(rows())

import pytest
from helpers import save, weather


@pytest.fixture
def files(tmp_path):
    """Overrides for a reference and a CMIP-like model with other units and another calendar."""

    def model(seed, **options):
        data = weather(seed, 360 * 4, (3, 4), spread=4, wet=0.7, calendar="360_day", **options)
        return data.assign(
            pr=(data.pr / 86400).assign_attrs(units="kg m-2 s-1"), tas=(data.tas + 273.15).assign_attrs(units="K")
        ).rename(tas="t2m")

    (
        save(weather(0, shape=(3, 4)), "obs.nc"),
        save(model(1, warm=2), "gcm.nc"),
        save(model(2, warm=5, start="2080-01-01T12"), "future.nc"),
    )
    return "data=files", "data.reference=obs.nc", "data.historical=gcm.nc", "evaluate=false"

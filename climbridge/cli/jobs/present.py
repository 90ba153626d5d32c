"""A trained model of extremes, in the place of the reference of design values."""

import numpy as np
import xarray as xr

from climbridge.cli.jobs.extremes import ExtremesJob
from climbridge.cli.run_directory import RunDirectory
from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError
from climbridge.data.datasets.ensemble.annual import DAILY
from climbridge.data.datasets.ensemble.sources import EnsembleFiles
from climbridge.data.datasets.maxima_sources import MaximaFiles
from climbridge.data.io.daily_files import open_steps
from climbridge.data.timesteps import HOUR


def trained_present(source: EnsembleFiles) -> xr.Dataset:
    """The parameters that the run `source.reference` predicts for its own places, along `duration`."""
    from climbridge.cli.jobs import job_for  # that module lists the jobs, and so imports this one

    directory = RunDirectory.finished(str(source.reference))
    job, where = job_for(directory.config), directory.folder
    if not isinstance(job, ExtremesJob):
        raise ClimbridgeError(f"{where}: {job.does}. As data.reference, give observations or a model of maxima.")
    if unused := [key for key in ("sliding", "region") if getattr(source, key)]:
        raise ClimbridgeError(f"{where}: is trained already, so data.{unused[0]} cannot act on it. Remove that.")
    by_hours = job.own_parameters(directory)
    files, asked = MaximaFiles.like(job.source), source.durations
    own_hours = [float(hours) for hours in by_hours if hours] or _one_duration(files, asked, where.name)
    if asked and not (len(asked) == len(own_hours) and np.allclose(asked, own_hours, rtol=0.01)):
        raise ClimbridgeError(f"{where}: has maxima over {own_hours} h, and not over data.hours={asked}. Remove that.")
    if files.months and sorted(files.months) != sorted(source.months or []):
        warn(f"Months differ: {where.name} is of the months {files.months}. Give those as data.months, for the change.")
    each = [parameters.expand_dims(duration=[hours]) for hours, parameters in zip(own_hours, by_hours.values())]
    present = xr.concat(each, "duration", coords="minimal", compat="override", join="override")
    units = present["loc"].attrs["units"]
    if units != "1" and (units in ("degC", "K")) == (source.variable == "pr"):
        raise ClimbridgeError(f"{where}: has maxima in {units}, which are not of {source.variable}. Set data.variable.")
    return present


def _one_duration(files: MaximaFiles, asked: list[float], name: str) -> list[float]:
    """That of a run with a single one."""
    if files.hours and not isinstance(files.hours, list):
        return [files.hours]
    if files.block:  # the maxima are of single time steps
        return [open_steps(files.path, ["pr"], files.region, files.options)["pr"].attrs["step"] / HOUR]
    if not asked:
        warn(f"Duration assumed: the maxima of {name} are taken to be of 24 h. Say so, or not, with data.hours.")
    return asked[:1] or [DAILY]

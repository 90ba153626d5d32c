"""The settings of the three commands, and how a Hydra config becomes plain values."""

from collections.abc import Mapping
from dataclasses import field
from pathlib import Path
from typing import Any, Literal

from omegaconf import DictConfig, OmegaConf

from climbridge.core.errors import ClimbridgeError
from climbridge.core.settings import Count, Natural, Positive, settings
from climbridge.data.calendars import Period
from climbridge.data.io.paths import PathText

_PATH_KEYS = {"reference", "historical", "future", "path", "future_path", "coarse", "future_coarse", "elevation",
              "land_mask", "truths", "models", "runs", "warming"}  # fmt: skip
OWN_KEYS = ("networks", "losses")  # of a model; under them are the settings of a user's own classes


@settings
class DaskOptions:
    """A dask cluster for fitting baselines, predicting and scoring."""

    scheduler: str | None = None
    """The address of a dask.distributed scheduler, whose workers must see the same file system."""
    workers: Natural = 0
    """Without a scheduler, the number of worker processes to start on this machine."""

    @property
    def used(self) -> bool:
        """Whether a cluster is asked for."""
        return bool(self.scheduler or self.workers)


@settings
class ReportOptions:
    """The settings of a report."""

    resamples: Natural = 50
    """How often whole years are resampled for the intervals. With 0 there are none."""
    ssim_library: Literal["test", "all"] = "test"
    """Where SSIM looks for each day's best match: among up to 1,000 of the reference's `test` days, or among `all` its
    training and test days, as Fulton and Clarke do."""
    return_period: Positive = 100
    """The return period of the map of return levels, in years."""


@settings
class CommandOptions:
    """The settings that all three commands have."""

    imports: list[str] = field(default_factory=list)
    """Modules of your own to import first, by name or by the path of a .py file: networks, losses, models or scores."""
    scratch: str | None
    """A folder for the temporary files of large jobs. By default they are beside the output."""
    dask: DaskOptions
    """A cluster to work on."""


@settings
class TrainOptions(CommandOptions):
    """The settings of train.py, besides its groups."""

    name: str
    """The model's label in reports and in the default run_dir."""
    seed: Natural
    """The seed of everything that is random in training."""
    run_dir: str | None
    """By default runs/NAME-DATA-HASH, from the settings. In a sweep, it is the folder of all its runs."""
    overwrite: bool
    """Replace the run in run_dir. Otherwise the same settings resume it, and others are refused. A requeued job
    resumes the run that it began."""
    evaluate: bool | None
    """Score on the test data after training. By default it does, but not in a sweep."""
    check: bool = False
    """Print what is read from each input, compare their climates, and stop. Nothing is trained."""
    prepare: bool = False
    """Do the work before the first training step on the CPU, keep it in the cache, and stop."""
    compare: list[str]
    """Other models to train and score beside this one, as in [qdm,"cdft tail=simple"]."""
    members: Natural
    """For maxima, the number of refits to resampled years, which give intervals for return levels."""
    report: ReportOptions
    """The settings of the report."""


@settings
class PredictOptions(CommandOptions):
    """The settings of predict.py."""

    run_dir: str
    """The run directory that training made."""
    input: PathText | None
    """A path, glob or list: a run of the model, or predictors. By default it is the future, the historical run or
    the places that training was given."""
    output: str
    """The file to write, ending in .nc, .zarr or .csv."""
    overwrite: bool
    """Replace the output if it exists."""
    method: str | None = None
    """One of the run's `compare` models to use in the place of its own, as it was written there."""
    reverse: bool
    """With unit or unit_paper, translate into the model's climate. The default input is then the reference."""
    device: Literal["auto", "cpu", "cuda"]
    """Where a network and its transport run: `auto`, `cpu` or `cuda`."""
    variables: list[str] | None
    """Correct only these variables, if the method treats each alone."""
    period: Period | None
    """The first and last year or date of the input to use. For design values, the years to answer for."""
    return_periods: list[Positive] | None
    """For maxima, the return periods in years. By default they are those of training."""
    place: tuple[float, float] | str | None = None
    """For maxima, keep one place: the one nearest to [lat,lon], or the station of this name."""
    warming: float | list[float] | None = None
    """For design values, levels of global warming over 1850-1900, in the place of a `period`."""
    scenario: str | None = None
    """For design values, the scenario, if the runs have several."""
    members: Count | None = None
    """For downscaling, the number of fine members. By default there is one, without a `member` dimension."""
    seed: Natural | None = None
    """For downscaling, the seed of the members. By default it is that of training."""
    options: dict[str, Any]
    """How to read the input, where that differs from training."""


@settings
class EvaluateOptions(CommandOptions):
    """The settings of evaluate.py."""

    run_dir: str | None
    """One run directory to score."""
    runs: list[str]
    """Run directories, folders of sweeps, corrected files, or globs of these. They are scored on the first run's data,
    unless data=... is given."""
    output_dir: str | None
    """By default the run directory, or for several runs `comparison`."""
    overwrite: bool
    """Replace another comparison's report."""
    device: Literal["auto", "cpu", "cuda"]
    """Where networks and their transports run: `auto`, `cpu` or `cuda`."""
    report: ReportOptions
    """The settings of the report."""
    options: dict[str, Any]
    """How to read the corrected files among `runs`."""
    data: dict[str, Any] | None = None
    """Other data to score on."""


def plain(config: DictConfig) -> dict[str, Any]:
    """The config resolved, and with absolute paths, so that a run means the same from any folder."""
    if missing := sorted(OmegaConf.missing_keys(config)):
        raise ClimbridgeError(f"{missing[0]} is required. Give it as {missing[0]}=...")

    def absolute(value: Any, is_path: bool) -> Any:
        if isinstance(value, dict):
            return {key: item if key in OWN_KEYS else absolute(item, key in _PATH_KEYS) for key, item in value.items()}
        if isinstance(value, list):
            return [absolute(item, is_path) for item in value]
        return str(Path(value).expanduser().absolute()) if is_path and isinstance(value, str) else value

    return absolute(OmegaConf.to_container(config, resolve=True), False)


def flattened(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """The values of a nested config, by their dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, Mapping) and value:
            flat |= flattened(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat

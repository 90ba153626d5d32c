"""The kinds of job, one a module. A new kind is a subclass of `Job` and an entry in JOBS."""

from collections.abc import Mapping
from typing import Any, TypeVar

from climbridge.cli.jobs.correction import CorrectionJob
from climbridge.cli.jobs.design import DesignJob
from climbridge.cli.jobs.downscaling import DownscalingJob
from climbridge.cli.jobs.extremes import ExtremesJob
from climbridge.cli.jobs.job import Job
from climbridge.core.errors import ClimbridgeError
from climbridge.core.fitted import Fitted, find_class
from climbridge.core.settings import build
from climbridge.evaluation.protocols import KFold, PerfectModel, Split

JOBS: list[type[Job]] = [CorrectionJob, DownscalingJob, ExtremesJob, DesignJob]
PROTOCOLS = {"split": Split, "kfold": KFold, "perfect_model": PerfectModel}
T = TypeVar("T")


def job_for(config: Mapping[str, Any]) -> Job:
    """The kind of job that the config's data is for, with its source and its protocol. Nothing is read yet."""
    names = {name: [job for job in JOBS if name in job.sources] for job in JOBS for name in job.sources}
    job, *others = _chosen(names, config["data"], "data")
    if others and (model := find_class(config.get("model", {}).get("_target_", ""))):  # the model then decides
        job = next((other for other in others if issubclass(model, other.model_kind)), job)
    return job(_built(job.sources, config["data"], "data"), _built(PROTOCOLS, config["protocol"], "protocol"))


def require_fit(model: Fitted, job: Job, data_name: str) -> None:
    """Refuse a model that is for another kind of data."""
    if not isinstance(model, job.model_kind):
        if any(isinstance(model, other.model_kind) and data_name in other.sources for other in JOBS):
            raise ClimbridgeError(
                f"{type(model).__name__} cannot be compared with a model that {job.does}. Train it in a run of its own."
            )
        needs = " or ".join(other.needs for other in JOBS if isinstance(model, other.model_kind))
        raise ClimbridgeError(f"{type(model).__name__} does not fit data={data_name}. It needs {needs}.")


def _chosen(choices: Mapping[str, T], config: Mapping[str, Any], group: str) -> T:
    if config.get("name") not in choices:
        raise ClimbridgeError(
            f"{group}.name={config.get('name')} is not known. Choose with {group}={'|'.join(choices)}."
        )
    return choices[config["name"]]


def _built(classes: Mapping[str, type[T]], config: Mapping[str, Any], group: str) -> T:
    values = {key: value for key, value in config.items() if key != "name"}
    return build(_chosen(classes, config, group), values, group)

"""The kinds of job, one a module. A new kind is a subclass of `Job` and an entry in KINDS."""

import pkgutil
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from climbridge.cli.jobs.job import Job
from climbridge.core.errors import ClimbridgeError
from climbridge.core.fitted import Fitted, find_class
from climbridge.core.settings import build
from climbridge.evaluation.protocols import KFold, PerfectModel, Split

KINDS = ("correction:CorrectionJob", "downscaling:DownscalingJob", "extremes:ExtremesJob", "design:DesignJob")
PROTOCOLS = {"split": Split, "kfold": KFold, "perfect_model": PerfectModel}
T = TypeVar("T")


def jobs() -> Iterator[type[Job]]:
    """Each kind is imported when it is reached, since all together would delay a command by half a second."""
    return (pkgutil.resolve_name(f"{__name__}.{kind}") for kind in KINDS)


def job_for(config: Mapping[str, Any]) -> Job:
    """The kind of job that the config's data is for, with its source and its protocol. Nothing is read yet."""
    name, model = config["data"].get("name"), find_class(config.get("model", {}).get("_target_", ""))
    job = next(
        (job for job in jobs() if name in job.sources and (not model or issubclass(model, job.model_kind))), None
    )
    if job is None:  # the name is not known, or `require_fit` will refuse the model
        first_for = {
            name: next(job for job in jobs() if name in job.sources) for each in jobs() for name in each.sources
        }
        job = _chosen(first_for, config["data"], "data")
    return job(_built(job.sources, config["data"], "data"), _built(PROTOCOLS, config["protocol"], "protocol"))


def require_fit(model: Fitted, job: Job, data_name: str) -> None:
    """Refuse a model that is for another kind of data."""
    if not isinstance(model, job.model_kind):
        if any(isinstance(model, other.model_kind) and data_name in other.sources for other in jobs()):
            raise ClimbridgeError(
                f"{type(model).__name__} cannot be compared with a model that {job.does}. Train it in a run of its own."
            )
        needs = " or ".join(other.needs for other in jobs() if isinstance(model, other.model_kind))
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

"""Which model, experiment and member a file belongs to."""

import re
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from climbridge.data.io.member_files import VARIANT

HISTORICAL = "historical"
UNNAMED = "unnamed"  # the scenario of a run that states none
_EXPERIMENT = re.compile(
    r"(?<![a-z0-9])(hist(?:orical)?|ssp[-_ ]?\d[-_]?\d[._]?\d|rcp[-_ ]?\d[._]?\d)(?![a-z0-9])", re.I
)
_IDEALISED = re.compile(r"(esm-)?picontrol|abrupt|1pct|amip|hist-|historical.|evaluation", re.I)
_HISTORY_ENDS = 2025  # at the latest
# The words of a file's name that say what it holds, and not which model made it.
_CONTENT = re.compile(
    r"pr|tas|tasmax|tasmin|rx1day|txx|max|maxima|yearmax|annual|ann|daily|day|yr|[AE]?\d*hr|Amon|g[nr]\d?|v\d+|fut(ure)?|\d{4,}",
    re.I,
)


class RunName(NamedTuple):
    """A run, as CMIP names it."""

    model: str
    experiment: str
    member: str

    def __str__(self) -> str:
        return " ".join(filter(None, self))


def experiment_name(text: str) -> str:
    """One spelling for each: SSP5-8.5 is ssp585."""
    plain = re.sub(r"[-_. ]", "", text.lower()) if _EXPERIMENT.fullmatch(text) else text
    return HISTORICAL if plain in ("hist", "esm-hist") else plain


def split_experiment(text: str) -> tuple[str, str]:
    """A name without the experiment that it holds, and that experiment or nothing."""
    found = sorted(map(experiment_name, _EXPERIMENT.findall(text)), key=HISTORICAL.__eq__)  # a joined run has two
    return _EXPERIMENT.sub("", text).strip("-_.+ "), found[0] if found else ""


def is_projection(experiment: str) -> bool:
    """Whether it may be a history or a scenario."""
    return not _IDEALISED.match(experiment)


def run_name(path: Path | None, data: xr.Dataset, last_year: int) -> RunName:
    """From the attributes of CMIP6, CMIP5 or CORDEX, and where those lack from the file's name."""

    def stated(*keys: str) -> str:
        return next((str(data.attrs[key]).strip() for key in keys if data.attrs.get(key)), "")

    rest, experiment = split_experiment(path.stem if path else "")
    variant = VARIANT.search(rest)
    words = [word.strip("-.+ ") for word in re.sub(r"\d{4,}-\d{4,}", "", VARIANT.sub("", rest)).split("_")]
    from_name = "_".join(word for word in words if word and not _CONTENT.fullmatch(word))
    # A regional model counts once for each global one that drives it.
    model = "_".join(filter(None, [stated("driving_source_id", "driving_model_id"), stated("source_id", "model_id")]))
    scenario = stated("experiment_id", "driving_experiment_id", "driving_experiment_name")
    scenario = experiment_name(scenario or experiment or UNNAMED)
    if scenario == HISTORICAL and last_year > _HISTORY_ENDS:  # `cdo mergetime` keeps the attributes of the first file
        scenario = experiment if experiment not in ("", HISTORICAL) else UNNAMED
    member = stated("variant_label", "driving_variant_label", "driving_model_ensemble_member")
    return RunName(
        model or from_name or UNNAMED,
        scenario,
        member or (variant[0] if variant else ""),
    )

"""evaluate.py: one report on any runs, and on files that another tool has corrected."""

import logging
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from omegaconf import DictConfig

from climbridge.baselines import GEVRegression, QuantileMapping
from climbridge.baselines.gev.cases import MaximaCase, MaximaSource
from climbridge.baselines.gev.model import PARAMETERS
from climbridge.cli.context import Dask, ReportOptions, plain, protocol_of, source_of, surroundings
from climbridge.cli.run_directory import Run
from climbridge.core.errors import ClimbridgeError
from climbridge.core.settings import build, settings
from climbridge.data import splits
from climbridge.data.alignment import Regridding
from climbridge.data.calendars import Days, iso, period_bounds, select_days
from climbridge.data.cases import Case, DailySource
from climbridge.data.coordinates import same_places
from climbridge.data.maxima_files import open_fields
from climbridge.data.opening import ReadOptions, open_daily
from climbridge.data.streaming import settled
from climbridge.evaluation.comparison import NOISE, RAW, REFERENCE, Comparison, Method
from climbridge.evaluation.protocols import KFold, PerfectModel, Split

log = logging.getLogger(__name__)
_RESERVED = (RAW, NOISE, REFERENCE, "no predictors", "truth")


@settings
class Options:
    run_dir: str | None
    runs: list[str]
    output_dir: str | None
    overwrite: bool
    scratch: str | None
    report: ReportOptions
    dask: Dask
    data: dict[str, Any] | None = None


def run(hydra_config: DictConfig) -> None:
    options = build(Options, plain(hydra_config), "")
    paths = [Path(path).expanduser() for path in (*filter(None, [options.run_dir]), *options.runs)]
    if not paths:
        raise ClimbridgeError("Say what to evaluate: run_dir=runs/unit, or 'runs=[runs/unit,runs/qdm]'.")
    runs = [Run.finished(path) for path in paths if _is_run(path)]
    if not runs and not options.data:
        raise ClimbridgeError(
            f"{paths[0]}: is not a run directory. To score corrected files alone, "
            "add data=files data.reference=... data.historical=..."
        )
    config = runs[0].config if runs else {"protocol": {"name": "split"}}
    config = config | ({"data": options.data} if options.data else {})
    alone = len(paths) == len(runs) == 1 and not options.data
    folder = Path(options.output_dir or (paths[0] if alone else "comparison")).expanduser()
    # A run's own report can be made again at any time, but another comparison's cannot.
    if not (alone and folder == paths[0]) and (folder / "report.html").exists() and not options.overwrite:
        raise ClimbridgeError(f"{folder}: holds a report already. Choose another output_dir, or add overwrite=true.")
    with surroundings(Path(options.scratch or folder), options.dask):
        source = source_of(config["data"])
        case = source.case() if isinstance(source, MaximaSource) else protocol_of(config["protocol"]).case(source)
        print(report_on(paths, config, case, options.report, folder).summary())


def _is_run(path: Path) -> bool:
    return (path / "run.json").exists()


def report_on(paths: list[Path], config: dict[str, Any], case: Any, options: ReportOptions, folder: Path) -> Any:
    source, protocol = source_of(config["data"]), protocol_of(config["protocol"])
    entries = _entries(paths)
    if isinstance(source, MaximaSource):
        report = _extremes(entries, source, protocol, case, options)
    else:
        report = _corrections(entries, source, protocol, case, options)
    kind = (
        "synthetic, from the built-in demo" if source.synthetic else ", ".join(Path(str(p)).name for p in source.paths)
    )
    report.facts = {"Data": kind or config["data"]["name"], **report.facts}
    report.write(folder)
    log.info("Report: %s", folder / "report.html")
    return report


def _entries(paths: list[Path]) -> dict[str, tuple[Run, int] | Path]:
    """Each method by its label: a run with the method's number in it, or a corrected file."""
    entries: dict[str, tuple[Run, int] | Path] = {}

    def add(label: str, entry: tuple[Run, int] | Path) -> None:
        taken = {*entries, *_RESERVED}
        entries[next(n for n in (label, *(f"{label} ({k})" for k in range(2, len(taken) + 2))) if n not in taken)] = (
            entry
        )

    for path in paths:
        if not _is_run(path):
            add(path.stem, path)
            continue
        run = Run(path)
        add(run.config["name"] if len(paths) == 1 else path.resolve().name, (run, 0))
        for number, label in enumerate(run.config["compare"], 1):
            add(label, (run, number))
    return entries


def _load(entry: tuple[Run, int], fits: Iterable[str]) -> dict[str, Any]:
    run, number = entry
    if lacking := [fit for fit in fits if not (run.part(number, fit) / "model").exists()]:
        raise ClimbridgeError(
            f"{run.folder}: has no fit '{lacking[0]}'. Compare runs with the same protocol and periods."
        )
    return {fit: run.load(number, fit) for fit in fits}


def _corrections(
    entries: dict[str, Any], source: DailySource, protocol: Split, case: Case, options: ReportOptions
) -> Any:
    from climbridge.evaluation.correction_report import correction_report
    from climbridge.evaluation.tail_report import add_tail_skill

    comparison, sets = protocol.comparison(case), dict(protocol.training_sets(case))
    fitted = {label: _load(entry, list(sets)) for label, entry in entries.items() if isinstance(entry, tuple)}
    for label in fitted:
        _require_unseen(entries[label][0], case)
    if "qm" not in entries and not any(type(fits[""]) is QuantileMapping for fits in fitted.values()):
        fitted = {"qm": {name: QuantileMapping().fit(*pair()) for name, pair in sets.items()}} | fitted
    for label in dict.fromkeys([*fitted, *entries]):
        try:
            method = (
                protocol.outputs(case, fitted[label])
                if label in fitted
                else _from_file(entries[label], case, comparison)
            )
        except ClimbridgeError as error:
            raise ClimbridgeError(f"{label}: {error}") from None
        comparison.methods[label] = method
    report = correction_report(comparison, options.resamples)
    if isinstance(protocol, PerfectModel):
        add_tail_skill(report, comparison, protocol.members(source, case, fitted))
    return report


def _require_unseen(run: Run, case: Case) -> None:
    if "train_period" not in run.record:
        raise ClimbridgeError(
            f"{run.folder}: is a model of maxima, and the others correct daily fields. Compare them apart."
        )
    if Days.of(case.test[0]).within(run.record["train_period"]).any():
        period = " to ".join(map(iso, period_bounds(run.record["train_period"])))
        raise ClimbridgeError(
            f"{run.folder}: was trained on {period}, which overlaps the test period. Compare runs with one split."
        )


def _from_file(path: Path, case: Case, comparison: Comparison) -> Method:
    """Whichever of the periods the file covers. It must cover the test period."""
    data = open_daily(path, comparison.variables, None, None, ReadOptions())
    data, raw, days = Regridding().regrid(data, comparison.grid, str(path)), comparison.methods[RAW], Days.of(data)

    def like(part: xr.Dataset | None) -> xr.Dataset | None:
        own = None if part is None else Days.of(part).stamp
        inside = np.zeros(1, bool) if own is None else (days.stamp >= own.min()) & (days.stamp <= own.max())
        return settled(select_days(data, inside)) if own is not None and inside.sum() >= 0.9 * len(own) else None

    if (test := like(raw.test)) is None:
        raise ClimbridgeError(f"{path}: covers {days.span()}, but the test period is {Days.of(raw.test).span()}.")
    return Method(test, like(raw.train), like(raw.future))


def further_cases(source: MaximaSource, protocol: Split) -> dict[str, Callable[[], MaximaCase]]:
    """Besides the main fit: the other spatial folds, and the future for the robustness gap."""
    if isinstance(protocol, PerfectModel):
        raise ClimbridgeError("protocol=perfect_model is for daily fields. Use protocol=split or protocol=kfold.")
    cases: dict[str, Callable[[], MaximaCase]] = {}
    if isinstance(protocol, KFold):
        if source.split != "blocks":
            raise ClimbridgeError(
                "For maxima, protocol=kfold runs through the data.folds spatial folds. Add data.split=blocks."
            )
        cases = {f"fold-{k}": partial(source.case, fold=k) for k in range(source.folds) if k != source.fold}
    return cases | ({"future": partial(source.case, future=True)} if source.has_future else {})


def _extremes(
    entries: dict[str, Any], source: MaximaSource, protocol: Split, case: MaximaCase, options: ReportOptions
) -> Any:
    from climbridge.evaluation.extremes_report import POOLED, TRUTH, Predictions, extremes_report

    openers = further_cases(source, protocol)
    runs = {label: entry for label, entry in entries.items() if isinstance(entry, tuple)}
    fitted = {label: _load(entry, ["", *openers]) for label, entry in runs.items()}
    cases = {"": case} | {name: open_case() for name, open_case in openers.items()}
    fitted = {POOLED: {name: own.fit(GEVRegression(location="1", scale="1")) for name, own in cases.items()}} | fitted

    def predicted(fit: str, on: str) -> Predictions:
        own = cases[on]
        methods = {POOLED: fitted[POOLED][fit].predict(own.predictors)}
        methods |= {
            label: fitted[label][fit].predict(_predictors(run, source, own, on)) for label, (run, _) in runs.items()
        }
        return Predictions(
            own.maxima, own.split, methods | ({TRUTH: own.truth} if own.truth else {}), own.blocks_per_year
        )

    present = predicted("", "")
    for fold in (name for name in openers if name != "future"):
        other = predicted(fold, fold)
        tests = other.split == splits.TEST
        present.methods = {n: xr.where(tests, other.methods[n], p, keep_attrs=True) for n, p in present.methods.items()}
        present.split = xr.where(tests | (present.split == splits.TEST), splits.TEST, -1)
    for label, path in entries.items():
        if label not in runs:
            present.methods[label] = open_fields(str(path), PARAMETERS)
            if not same_places(present.methods[label]["loc"], case.maxima):
                raise ClimbridgeError(f"{path}: is not in the same places as the maxima. Predict on their grid.")
    future = (predicted("", "future"), predicted("future", "future")) if "future" in cases else None
    return extremes_report(present, options.return_period, options.resamples, future)


def _predictors(run: Run, source: MaximaSource, case: MaximaCase, name: str) -> xr.Dataset:
    """A run may have other predictors than the first one, but it must have been held to the same split."""
    own = source_of(run.config["data"])
    if not isinstance(own, MaximaSource):
        raise ClimbridgeError(f"{run.folder}: corrects daily fields, and the others model maxima. Compare them apart.")
    keys = ("predictors", "coarse_predictors", "neighbours", "factor", "split", "folds", "fold", "years")
    if all(getattr(own, key) == getattr(source, key) for key in keys):
        return case.predictors
    other = own.case(future=name == "future", fold=int(name[5:]) if name.startswith("fold") else None)
    if other.maxima.shape != case.maxima.shape or not np.array_equal(
        other.only(splits.TEST), case.only(splits.TEST), equal_nan=True
    ):
        raise ClimbridgeError(f"{run.folder}: has other test maxima than the first run. Compare runs with one split.")
    return other.predictors

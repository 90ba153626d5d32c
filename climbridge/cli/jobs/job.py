"""What the three commands need to know about a kind of job."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Generic, TypeVar

from climbridge.cli.options import PredictOptions, ReportOptions
from climbridge.cli.run_directory import RunDirectory, RunRecord
from climbridge.core.errors import ClimbridgeError
from climbridge.core.fitted import Fitted, Model
from climbridge.core.resources import Need
from climbridge.data.datasets.source import DataSource
from climbridge.data.io.read_options import ReadOptions
from climbridge.evaluation.protocols import Split

if TYPE_CHECKING:  # matplotlib is slow to import, and only a report needs it
    from climbridge.evaluation.reports.page import Report

AnySource = TypeVar("AnySource", bound=DataSource)


@dataclass(frozen=True)
class SavedMethod:
    """One method of a run directory, and the job that it was trained for."""

    directory: RunDirectory
    number: int  # 0 is the run's own model, and the others are those of `compare`
    job: "Job"

    def load(self, kind: type[Model], fits: Collection[str]) -> dict[str, Model]:
        """Its fitted models, by the names of the fits."""
        if lacking := [fit for fit in fits if not (self.directory.part(self.number, fit) / "model").exists()]:
            raise ClimbridgeError(
                f"{self.directory.folder}: has no fit '{lacking[0]}'. Compare runs with the same protocol and periods."
            )
        return {fit: self.directory.load(kind, self.number, fit) for fit in fits}


Entries = dict[str, SavedMethod | Path]  # what a report compares, by label; a path is another tool's output


@dataclass(frozen=True)
class Request:
    """One call of predict.py."""

    directory: RunDirectory
    name: str  # of the method, which is the run's own or one of `compare`
    options: PredictOptions
    output: Path
    provenance: dict[str, str]  # global attributes for the output
    load: Callable[[str], Fitted]  # another of the run's fits, by its name


class Job(ABC, Generic[AnySource, Model]):
    """A kind of data with the kind of model that it is for. The data is read when it is first needed."""

    model_kind: type[Model]
    sources: ClassVar[Mapping[str, type]]  # by their name after `data=`
    does: ClassVar[str]  # what its models do, for messages
    needs: ClassVar[str]  # what data they need, for messages
    # The keys of predict.py that mean nothing to it.
    foreign_keys: ClassVar[tuple[str, ...]] = ("members", "seed", "warming", "scenario")

    def __init__(self, source: AnySource, protocol: Split) -> None:
        self.source = source
        self.protocol = protocol
        self.other_files = ReadOptions()  # how to read another tool's, for a report

    @abstractmethod
    def check(self, in_full: bool) -> None:
        """Log what was read, and warn of what is implausible. Unless `in_full`, large inputs are only sampled."""

    @abstractmethod
    def fits(self) -> Iterator[tuple[str, Callable[[Model], Model]]]:
        """The name of each set of training data, and what fits a model to it."""

    def training_needs(self, models: list[Model], folder: Path | None) -> list[Need]:
        """What fitting these models will put on the disk, and saving them if there is a `folder`."""
        return []

    def with_members(self, model: Model, members: int, seed: int) -> Model:
        """The model, with refits that give it intervals."""
        raise ClimbridgeError("`members` makes intervals for models of maxima only. Remove it.")

    @abstractmethod
    def finish(self, directory: RunDirectory, model: Model) -> RunRecord:
        """Keep whatever else prediction and evaluation will need, and return the entries for run.json."""

    @abstractmethod
    def objective(self, model: Model) -> float:
        """The validation score that a sweep minimises."""

    def has_test(self) -> bool:
        """Whether there is anything to score."""
        return True

    @abstractmethod
    def report(self, entries: Entries, options: ReportOptions) -> "Report":
        """Compare the entries on this job's test data."""

    @abstractmethod
    def predict(self, model: Model, request: Request) -> None:
        """Read the input, apply the model, and write the output."""

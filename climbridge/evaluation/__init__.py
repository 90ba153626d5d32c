"""Scores, validation protocols, figures and the report."""

from typing import TYPE_CHECKING

from climbridge.core.exports import lazy_names

if TYPE_CHECKING:  # for editors and type checkers only
    from climbridge.evaluation.reports.design.report import design_report
    from climbridge.evaluation.scores.own import cell_score
    from climbridge.evaluation.scoring import score

__all__ = ["cell_score", "design_report", "score"]
__getattr__ = lazy_names(
    __name__, {"cell_score": ".scores.own", "design_report": ".reports.design.report", "score": ".scoring"}
)

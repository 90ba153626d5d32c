"""Scores, validation protocols, figures and the report."""

from typing import TYPE_CHECKING

from climbridge.core.exports import lazy_names

if TYPE_CHECKING:  # for editors and type checkers only
    from climbridge.evaluation.scoring import score

__all__ = ["score"]
__getattr__ = lazy_names(__name__, {"score": ".scoring"})

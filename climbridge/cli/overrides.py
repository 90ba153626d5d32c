"""The words of a command line. This is imported before anything heavy is."""

import re
from collections.abc import Iterable


def with_inner_choices(overrides: Iterable[str]) -> list[str]:
    """Hydra's spelling of `model.corrector=unit`, which chooses a whole model and does not set a value."""
    return [re.sub(r"^(model(\.\w+)*\.(corrector|marginals))=(?=\w)", r"model@\1=", each) for each in overrides]


def overridden_keys(overrides: Iterable[str]) -> list[str]:
    """The key that each override of a command line sets, adds or removes."""
    return [override.lstrip("+~").partition("=")[0] for override in overrides]

"""--help lists every key with its meaning."""

import pytest
import yaml
from commands import ROOT, succeed

from climbridge.cli.options import EvaluateOptions, PredictOptions, TrainOptions
from climbridge.core.settings import descriptions


@pytest.mark.parametrize(
    ("command", "options"), [("train", TrainOptions), ("predict", PredictOptions), ("evaluate", EvaluateOptions)]
)
def test_help_gives_the_meaning_of_each_key_of_a_command(command, options):
    text = " ".join(succeed(command, "--help").split())
    config = yaml.safe_load((ROOT / "climbridge" / "configs" / f"{command}.yaml").read_text())
    keys = set(config) - {"defaults", "hydra"}
    assert len(keys) >= 2
    for key in keys:
        assert f" {key}=" in text and descriptions(options)[key] in text

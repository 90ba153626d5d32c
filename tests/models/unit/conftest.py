"""What the tests of the translation networks share."""

import pytest

from climbridge.data.datasets import demo


@pytest.fixture(scope="session")
def pair():
    return [demo.simulate((1991, 1996), (9, 11), model=model, seed=0)[["pr", "tas"]] for model in (False, True)]

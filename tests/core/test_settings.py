"""A setting is described once, under its field."""

import dataclasses
import inspect

import pytest

from climbridge import ClimbridgeError, baselines, training
from climbridge.core.settings import Count, build, descriptions, settings

PUBLIC = [getattr(package, name) for package in (baselines, training) for name in package.__all__]


@settings
class Oven:
    """Bakes."""

    heat: Count = 200
    """In degrees,
    when warm."""
    fan: bool = False
    """Whether the air moves."""


@settings
class Kiln(Oven):
    """Fires."""

    heat: Count = 900
    fan: bool = True
    """Whether the flue is open."""


def test_help_shows_each_description_and_a_subclass_inherits_or_replaces_it():
    expected = "Fires.\n\nSettings:\n    heat: In degrees, when warm.\n    fan: Whether the flue is open."
    assert inspect.getdoc(Kiln) == expected


def test_a_class_without_source_still_works():
    exec("@settings\nclass Typed:\n    size: int = 1\n", names := {"settings": settings})
    assert names["Typed"](size=2).size == 2


@pytest.mark.parametrize("cls", [*filter(dataclasses.is_dataclass, PUBLIC)], ids=lambda cls: cls.__name__)
def test_every_public_setting_is_described(cls):
    assert set(descriptions(cls)) == {field.name for field in dataclasses.fields(cls)}


@pytest.mark.parametrize(("values", "message"), [({"heat": 0}, "oven.heat=0 is not valid"), ({"hot": 1}, "heat, fan")])
def test_an_error_names_the_key(values, message):
    with pytest.raises(ClimbridgeError, match=message):
        build(Oven, values, "oven")

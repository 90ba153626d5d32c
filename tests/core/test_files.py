"""A folder that is filled once."""

from pathlib import Path

import pytest

from climbridge.core.files import fill_once


def writing(text):
    return lambda folder: (folder / "content").write_text(text)


def test_a_folder_is_filled_again_only_for_another_identity():
    folder = Path("kept/folder")
    assert fill_once(folder, "a", writing("first"))
    assert not fill_once(folder, "a", writing("second"))
    assert (folder / "content").read_text() == "first"
    assert fill_once(folder, "b", writing("third"))
    assert (folder / "content").read_text() == "third"


def test_a_failed_filling_keeps_what_was_there():
    def fail(draft):
        writing("half")(draft)
        raise ZeroDivisionError

    fill_once(Path("folder"), "a", writing("whole"))
    with pytest.raises(ZeroDivisionError):
        fill_once(Path("folder"), "b", fail)
    assert Path("folder/content").read_text() == "whole"
    assert not fill_once(Path("folder"), "a", writing("again"))


def test_a_stop_between_the_two_moves_keeps_the_folder_that_was_there(monkeypatch):
    def stop(*_):
        raise SystemExit

    fill_once(Path("folder"), "a", writing("whole"))
    monkeypatch.setattr(Path, "replace", stop)
    with pytest.raises(SystemExit):
        fill_once(Path("folder"), "b", writing("new"))
    assert Path("folder/content").read_text() == "whole"

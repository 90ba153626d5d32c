"""A folder that is filled once, and checksums."""

import zlib
from pathlib import Path

import pytest

from climbridge.core import files
from climbridge.core.files import atomic, fill_once


def writing(text):
    return lambda folder: (folder / "content").write_text(text)


def test_a_folder_is_filled_only_once():
    folder = Path("kept/folder")
    assert fill_once(folder, writing("first"))
    assert not fill_once(folder, writing("second"))
    assert (folder / "content").read_text() == "first"


def test_the_checksum_of_a_file_in_parts_is_zlibs(monkeypatch):
    monkeypatch.setattr(files, "_PART", 1000)
    Path("file").write_bytes(content := bytes(range(251)) * 17)
    assert files.checksum(Path("file")) == f"{zlib.crc32(content):08x}"


def test_a_failed_filling_leaves_nothing_and_is_done_again():
    def fail(draft):
        writing("half")(draft)
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        fill_once(Path("folder"), fail)
    assert not list(Path().iterdir())
    assert fill_once(Path("folder"), writing("again"))


def test_a_stop_between_the_two_moves_keeps_the_folder_that_was_there(monkeypatch):
    def stop(*_):
        raise SystemExit

    fill_once(Path("folder"), writing("whole"))
    monkeypatch.setattr(Path, "replace", stop)
    with pytest.raises(SystemExit), atomic(Path("folder")) as draft:
        draft.mkdir()
        writing("new")(draft)
    assert Path("folder/content").read_text() == "whole"

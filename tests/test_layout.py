"""The package stays easy to find one's way in."""

from collections import Counter

from commands import ROOT

PACKAGE = ROOT / "climbridge"


def test_no_folder_has_much_more_than_a_dozen_modules():
    files = [path for top in ("climbridge", "tests", "benchmarks") for path in (ROOT / top).rglob("*.py")]
    counts = Counter(path.parent for path in files if path.name != "__init__.py")
    crowded = [str(folder) for folder, count in counts.items() if count > 13]
    assert not crowded, "move some modules that share a subject into a folder of their own"


def test_the_tests_mirror_the_package():
    folders = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").rglob("test_*.py")}
    assert {str(folder) for folder in folders if not (PACKAGE / folder).is_dir()} == {"docs", "released"}

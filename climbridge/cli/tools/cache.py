"""Showing and clearing the cache. Only what climbridge has put there is ever removed."""

from datetime import datetime

from climbridge.core.errors import ClimbridgeError
from climbridge.core.files import folder_size
from climbridge.data.cache import Entry, cache_folder, remove_leftovers_of_killed_jobs

_NAME_LENGTH = 8  # of the start of an entry's hash, by which users call it
_KEPT = {"weights": "regridding weights", "iberia": "the downloaded Iberian data", "temporary": "jobs' temporary files"}


def show() -> None:
    """One line for each entry, from the one that was used longest ago."""
    entries = Entry.all()
    print(f"{cache_folder()} has {len(entries)} entries, with {sum(each.size() for each in entries) / 1e9:.2f} GB.")
    for entry in entries:
        use = "in use" if entry.is_in_use() else f"{datetime.fromtimestamp(entry.last_use()):%Y-%m-%d}"
        print(f"  {entry.folder.name[:_NAME_LENGTH]}  {entry.size() / 1e9:7.2f} GB  {use:10}  {entry.title}")
    for name, content in _KEPT.items():
        if size := folder_size(cache_folder() / name):
            print(f"Its folder {name}/ has {size / 1e9:.2f} GB of {content}, which `clear` leaves.")


def clear(names: list[str]) -> None:
    """Remove these entries, or all, unless a job is using them."""
    entries = Entry.all()
    if unknown := set(names) - {entry.folder.name[:_NAME_LENGTH] for entry in entries}:
        raise ClimbridgeError(f"{cache_folder()}: has no entry {min(unknown)}. python -m climbridge cache lists them.")
    chosen = [entry for entry in entries if not names or entry.folder.name[:_NAME_LENGTH] in names]
    removed = sum(entry.remove() for entry in chosen)
    remove_leftovers_of_killed_jobs()
    print(f"Removed {removed} entries.")
    if kept := len(chosen) - removed:
        print(f"Kept {kept} that another user owns, or that a job uses. A killed job's are free after two minutes.")

"""The scores that need a known future, and the tests of their differences."""

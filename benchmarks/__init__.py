"""Measurements for docs/reference/results.md. Run one from the clone's root, as in `python -m benchmarks.skill.gev`."""

"""Unpaired translation networks. Internal: use `climbridge.training.UNIT`, `Refiner` and `PaperUNIT`."""

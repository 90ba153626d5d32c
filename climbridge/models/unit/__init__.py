"""Unpaired translation networks. Internal: use `climbridge.training.UNIT` and `PaperUNIT`."""

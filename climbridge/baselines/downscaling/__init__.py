"""The classical downscalers: BCSD and constructed analogues."""

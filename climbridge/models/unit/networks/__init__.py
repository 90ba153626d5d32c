"""The generators of `UNIT` and `Refiner`, and UNIT's discriminator."""

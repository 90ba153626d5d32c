"""The two domains that a network translates between, as indices of its encoders, decoders and discriminators."""

HISTORICAL, REFERENCE = 0, 1


def other(domain: int) -> int:
    """The domain into which `domain` is translated."""
    return 1 - domain

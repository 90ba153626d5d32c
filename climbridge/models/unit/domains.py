"""The two domains that a network translates between, as indices of its encoders, decoders and discriminators."""

HISTORICAL, REFERENCE = 0, 1
DIRECTIONS = {HISTORICAL: "model_to_reference", REFERENCE: "reference_to_model"}  # by their source, for TensorBoard


def other(domain: int) -> int:
    """The domain into which `domain` is translated."""
    return 1 - domain

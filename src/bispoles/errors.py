"""The one error that bad input raises."""


class BispolesError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""

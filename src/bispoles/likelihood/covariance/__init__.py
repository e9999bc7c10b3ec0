"""Covariances that are worked out from a result: of P and B together, for boxes and surveys."""

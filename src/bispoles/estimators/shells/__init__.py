"""The shell estimator: every m, binned in (k1, k2, k3), for boxes, observers and surveys."""

"""The paper's estimator: rings on planes, binned in (k1, μ, t)."""

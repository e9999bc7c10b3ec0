"""From a data vector and a model to parameters: priors, posteriors, chains and forecasts."""

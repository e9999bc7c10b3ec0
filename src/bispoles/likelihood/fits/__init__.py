"""From a data vector and a model to parameters: the likelihood, its maximum and its chain."""

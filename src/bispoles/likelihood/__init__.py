"""From a result to a fit: data vectors, models on its bins, windows and covariances."""

"""A model as a survey would measure it: matrices from theory on nodes to the rows of a result."""

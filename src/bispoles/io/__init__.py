"""Files: what users bring, what we give back, and what the workflow keeps between rules."""

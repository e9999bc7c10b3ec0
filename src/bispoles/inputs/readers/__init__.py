"""A user's file or array becomes a field: one module a format."""

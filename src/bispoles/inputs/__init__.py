"""From a user's file or array to a field, and from a field to its modes."""

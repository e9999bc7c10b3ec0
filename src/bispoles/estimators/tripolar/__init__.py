"""The tripolar multipoles of Sugiyama et al. (2019): two binned sides, and a line of sight."""

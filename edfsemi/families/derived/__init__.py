"""A family's missing functions, worked out numerically from its variance function or its cumulant."""

"""Generalised linear models for any family, by Newton's method."""

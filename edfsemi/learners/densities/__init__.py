"""Conditional densities of a dose."""

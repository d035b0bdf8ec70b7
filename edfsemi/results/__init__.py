"""Fits and estimates, with their summaries, diagnostics, plots and files."""

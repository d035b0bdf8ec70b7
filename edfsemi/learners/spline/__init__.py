"""A penalised spline GLM that finds its own curves and interactions."""

"""From a frame and formulas to a checked sample, with design matrices at any value of the treatment."""

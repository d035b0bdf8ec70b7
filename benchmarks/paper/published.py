"""The mean errors in the paper's two tables."""

COLUMNS = [(family, data) for family in ("bernoulli", "poisson") for data in ("Simulation", "News", "TCGA")]

_MEANS = {
    "binary": {
        "forest": (1.5665, 1.8309, 1.8316, 3.0082, 7.2009, 12.998),
        "squared": (1.9036, 1.8491, 1.7854, 2.7935, 6.4721, 7.1624),
        "adapt": (1.2830, 1.7816, 1.5784, 2.6909, 5.1950, 7.1419),
        "dina": (0.9133, 0.9854, 0.8652, 1.8522, 1.6080, 2.3710),
        "dr": (0.8599, 0.6917, 0.0706, 1.8421, 1.2423, 1.2989),
        "untargeted": (1.0198, 1.0481, 0.9198, 1.9840, 2.0461, 2.8991),
        "targeted": (0.8283, 0.5817, 0.0635, 1.0470, 1.2127, 1.0962),
    },
    "dose": {
        "forest": (0.8886, 0.4789, 0.9468, 0.9282, 15.295, 4.6775),
        "squared": (0.9862, 0.4641, 1.9497, 0.8394, 9.9018, 3.0901),
        "adapt": (0.8292, 0.3041, 1.3134, 0.7478, 3.6986, 3.0778),
        "dr": (0.1504, 0.1926, 0.0916, 0.5014, 2.3014, 2.6554),
        "untargeted": (0.4091, 0.1992, 0.8896, 0.5239, 3.0159, 2.9032),
        "targeted": (0.1111, 0.1424, 0.0443, 0.4177, 2.4547, 2.3570),
    },
}


def published(treatment: str, family: str, column: str) -> dict[str, float]:
    """One column of a table, by the names of our rows."""
    return {row: means[COLUMNS.index((family, column))] for row, means in _MEANS[treatment].items()}

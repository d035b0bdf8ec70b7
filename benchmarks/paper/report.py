"""Saved errors, as Markdown tables and as the plot of the sensitivity to beta."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from benchmarks.paper.designs import FAMILIES, Source
from benchmarks.paper.published import published
from benchmarks.paper.runs import BETAS
from benchmarks.tables import markdown

_ROWS = {
    "forest": "Causal forest",
    "squared": "{network}",
    "adapt": "{network} (adapt)",
    "dina": "DINA learner",
    "dr": "DR estimator",
    "untargeted": "Net, `beta=0`",
    "targeted": "Net, targeted",
    "onestep": "Default, one-step †",
    "tmle": "Default, TMLE †",
}
_NETWORKS = {"binary": "Dragonnet", "dose": "VCNet"}


def mean_and_spread(errors: pd.Series) -> str:
    """The mean and the standard deviation, and the number of replications that gave no answer."""
    places = 1 + sum(errors.mean() < limit for limit in (10, 1, 0.1))
    answered, refused = errors.count(), errors.isna().sum()
    figures = " ± ".join(f"{figure:.{places}f}" for figure in [errors.mean(), errors.std()][:answered])
    return ", ".join(filter(None, [figures, f"{refused} refused" if refused else ""]))


def table(errors: pd.DataFrame, sources: Sequence[Source], treatment: str) -> str:
    """One of the paper's tables. Each cell holds our error, with the paper's after it in brackets."""
    errors = errors[(errors["treatment"] == treatment) & errors["row"].isin(list(_ROWS))]
    rows = [row for row in _ROWS if row in set(errors["row"])]

    def column(family: str, source: Source) -> list[str]:
        ours = errors[(errors["family"] == family) & (errors["data"] == source.name)].groupby("row")["error"]
        theirs, means = published(treatment, family, source.column), ours.mean()
        best = min((row for row in theirs if row in means), key=means.get, default=None)
        cells = {row: mean_and_spread(values) for row, values in ours}
        return [
            (f"**{cells[row]}**" if row == best else cells.get(row, "not run"))
            + (f" ({theirs[row]:.3g})" if row in theirs else "")
            for row in rows
        ]

    labels = [_ROWS[row].format(network=_NETWORKS[treatment]) for row in rows]
    parts = [
        {family.capitalize(): labels} | {source.name: column(family, source) for source in sources}
        for family in FAMILIES
    ]
    return "\n\n".join(markdown(pd.DataFrame(part)) for part in parts)


def leads(errors: pd.DataFrame, sources: Sequence[Source]) -> str:
    """For each rival, the columns in which the targeted network is clearly ahead of it or behind it.

    The methods share their replications, so the differences are paired. "Clearly" is by two standard errors.
    """
    wide = errors.pivot(index=["data", "treatment", "family", "seed"], columns="row", values="error")
    lines = []
    for row in [row for row in _ROWS if row in wide and row != "targeted" and "targeted" in wide]:
        gaps = (wide[row] - wide["targeted"]).dropna().groupby(["data", "treatment", "family"])
        ahead, behind = gaps.mean() > 2 * gaps.sem(), gaps.mean() < -2 * gaps.sem()
        counts = pd.DataFrame({"ahead": ahead, "level": ~ahead & ~behind, "behind": behind}).groupby("data").sum()
        cells = counts.astype(str).agg(" / ".join, axis=1)
        label = _ROWS[row].format(network=", ".join(_NETWORKS.values()))
        lines.append([label, *(cells.get(source.name, "not run") for source in sources)])
    header = ["Targeted net ahead / level / behind", *(source.name for source in sources)]
    return markdown(pd.DataFrame(lines, columns=header))


def sensitivity(errors: pd.DataFrame) -> pd.DataFrame:
    """The simulation's errors with a binary treatment, with the ``beta`` of each."""
    betas = {"untargeted": 0.0, "targeted": 1.0} | {f"beta={beta:g}": beta for beta in BETAS}
    chosen = errors[(errors["data"] == "Simulation") & (errors["treatment"] == "binary")]
    return chosen.assign(beta=chosen["row"].map(betas)).dropna(subset="beta")


def plot_sensitivity(errors: pd.DataFrame, file: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 3), layout="constrained")
    for axes, family in zip(figure.subplots(1, 2, sharey=True), FAMILIES):
        runs = sensitivity(errors).query("family == @family")
        place, betas = pd.factorize(runs["beta"], sort=True)
        grouped = runs["error"].groupby(place)
        axes.plot(place, runs["error"], ".", color="0.75", label="one replication")
        axes.errorbar(range(len(betas)), grouped.mean(), grouped.sem(), marker="o", label="mean ± standard error")
        axes.set_xticks(range(len(betas)), [f"{beta:g}" for beta in betas])
        axes.set(title=family.capitalize(), xlabel="beta")
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set(ylabel="Absolute error of the contrast", ylim=(0, None))
    figure.axes[1].legend(frameon=False)
    file.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(file, dpi=130)

"""Print results as the Markdown tables that the manual holds."""

import pandas as pd


def percent(share: float) -> str:
    return f"{100 * share:.1f}"


def markdown(table: pd.DataFrame) -> str:
    rows = [list(table.columns), ["---"] * table.shape[1], *table.fillna("").to_numpy().tolist()]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)

"""The paper's network, on a trunk of your own: does quitting smoking change weight? (NHEFS)"""

import torch
from causaldata import nhefs_complete

import edfsemi


class Residual(torch.nn.Module):
    """Passes the standardised covariates on to the heads, with a learned correction."""

    def __init__(self, covariates: int) -> None:
        super().__init__()
        self.correction = torch.nn.Sequential(
            torch.nn.Linear(covariates, 16), torch.nn.Tanh(), torch.nn.Linear(16, covariates)
        )

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return x + self.correction(x)


data = nhefs_complete.load_pandas().data
confounders = ["sex", "race", "age", "school", "smokeintensity", "smokeyrs", "wt71"]

torch.manual_seed(0)  # the trunk's starting weights are yours to fix; random_state fixes the rest
net = edfsemi.Net(trunk=Residual(len(confounders)))
fit = edfsemi.fit(
    "wt82_71 ~ qsmk + " + " + ".join(confounders),
    data,
    treatment="qsmk",
    family="gaussian",
    outcome_model=net,
    treatment_model=net,
)

for method in ("treg", "tmle", "onestep"):
    effect = fit.effect(method=method)
    print(f"{method:8} {effect.params.iloc[0]:.2f} kg, standard error {effect.bse.iloc[0]:.2f}")

print("\nHow far the network's own fluctuation is from solving the score equation:")
print(fit.score_gap())

history = fit.history()
print("\nThe epoch that each head was kept from:")
print(history[history["kept"]].pivot(index="fold", columns="head", values="epoch"))

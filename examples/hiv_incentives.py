"""A binary outcome, a dose and clusters: cash for collecting the result of an HIV test, in Thornton's experiment.

Needs the ``examples`` extra.
"""

import causaldata

import edfsemi

data = causaldata.thornton_hiv.load_pandas().data.dropna()
data = data.rename(columns={"got": "collected", "tinc": "dollars"})

# The incentive was drawn by lot. Age and the distance to the clinic are here for precision.
fit = edfsemi.fit("collected ~ dollars + age + distvct", data, "dollars", "bernoulli", cluster="villnum")

print(fit, end="\n\n")
print(fit.effect(treated=[0.5, 1, 2], reference=0, scale="difference"))

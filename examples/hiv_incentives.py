"""Does a little cash bring people back for the result of an HIV test? This is the README's study.

Needs the ``examples`` extra.
"""

import causaldata

import edfsemi

data = causaldata.thornton_hiv.load_pandas().data.dropna()
data = data.rename(columns={"got": "returning", "tinc": "dollars", "distvct": "distance", "villnum": "village"})

fit = edfsemi.fit(
    "returning ~ dollars + age + distance", data, treatment="dollars", family="bernoulli", cluster="village"
)
print(fit.effect(treated=[0.5, 1, 2], reference=0, scale="ratio"))

ax = fit.plot(scale="response")
ax.set(xlabel="Cash offered (US dollars)", ylabel="Share who return for their result")
ax.figure.savefig("incentives.png")

"""The papers that docstrings cite, by their authors and year. ``docs/references.md`` lists them by subject."""

_CITATIONS = """
Barnard and Rubin (1999). Small-sample degrees of freedom with multiple imputation. *Biometrika* 86, 948-955.

Chernozhukov, Chetverikov, Demirer, Duflo, Hansen, Newey and Robins (2018). Double/debiased machine learning for
treatment and structural parameters. *The Econometrics Journal* 21, C1-C68.

Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis (2022). Long story short: omitted variable bias in causal machine
learning. NBER Working Paper 30302.

Díaz and van der Laan (2012). Population intervention causal effects based on stochastic interventions. *Biometrics*
68, 541-549.

Eilers and Marx (1996). Flexible smoothing with B-splines and penalties. *Statistical Science* 11, 89-121.

Fieller (1954). Some problems in interval estimation. *Journal of the Royal Statistical Society, Series B* 16,
175-185.

Gao and Hastie (2025). Estimating heterogeneous treatment effects for general responses. *Biometrics* 81(4).

Greenland and Drescher (1993). Maximum likelihood estimation of the attributable fraction from logistic models.
*Biometrics* 49, 865-872.

Haneuse and Rotnitzky (2013). Estimation of the effect of interventions that modify the received treatment.
*Statistics in Medicine* 32, 5260-5277.

Kennedy (2019). Nonparametric causal effects based on incremental propensity score interventions. *Journal of the
American Statistical Association* 114, 645-656.

Kennedy, Ma, McHugh and Small (2017). Non-parametric methods for doubly robust estimation of continuous treatment
effects. *Journal of the Royal Statistical Society, Series B* 79, 1229-1245.

Li, Morgan and Zaslavsky (2018). Balancing covariates via propensity score weighting. *Journal of the American
Statistical Association* 113, 390-400.

Li, Raghunathan and Rubin (1991). Large-sample significance levels from multiply imputed data using moment-based
statistics and an F reference distribution. *Journal of the American Statistical Association* 86, 1065-1073.

Li, Yang, Xu, Hua, Zou, Zhen and Guo. Targeted regularization for causal effect estimation with exponential dispersion
family outcomes.

McCullagh and Nelder (1989). *Generalized Linear Models*, 2nd edition. Chapman & Hall.

Montiel Olea and Plagborg-Møller (2019). Simultaneous confidence bands: theory, implementation, and an application to
SVARs. *Journal of Applied Econometrics* 34, 1-17.

Nie, Ye, Liu and Nicolae (2021). VCNet and functional targeted regularization for learning causal effects of
continuous treatments. *International Conference on Learning Representations*.

Ozenne, Scheike, Staerk and Gerds (2020). On the estimation of average treatment effects with right-censored time to
event outcome and competing risks. *Biometrical Journal* 62, 751-763.

Robins and Rotnitzky (1992). Recovery of information and adjustment for dependent censoring using surrogate markers.
In *AIDS Epidemiology: Methodological Issues*, 297-331.

Robins, Rotnitzky and Zhao (1994). Estimation of regression coefficients when some regressors are not always observed.
*Journal of the American Statistical Association* 89, 846-866.

Rubin and van der Laan (2008). Empirical efficiency maximization: improved locally efficient covariate adjustment in
randomized experiments and survival analysis. *The International Journal of Biostatistics* 4(1).

Satterthwaite (1946). An approximate distribution of estimates of variance components. *Biometrics Bulletin* 2,
110-114.

Semenova and Chernozhukov (2021). Debiased machine learning of conditional average treatment effects and other causal
functions. *The Econometrics Journal* 24, 264-289.

Shi, Blei and Veitch (2019). Adapting neural networks for the estimation of treatment effects. *Advances in Neural
Information Processing Systems* 32.

van der Laan and Rubin (2006). Targeted maximum likelihood learning. *The International Journal of Biostatistics*
2(1).

van der Laan, Polley and Hubbard (2007). Super learner. *Statistical Applications in Genetics and Molecular Biology*
6(1).

VanderWeele and Ding (2017). Sensitivity analysis in observational research: introducing the E-value. *Annals of
Internal Medicine* 167, 268-274.

Vansteelandt and Dukes (2022). Assumption-lean inference for generalised linear model parameters. *Journal of the
Royal Statistical Society, Series B* 84, 657-685.

Wahba (1983). Bayesian "confidence intervals" for the cross-validated smoothing spline. *Journal of the Royal
Statistical Society, Series B* 45, 133-150.

Wang, Susukida, Mojtabai, Amin-Esmaeili and Rosenblum (2023). Model-robust inference for clinical trials that improve
precision by stratified randomization and covariate adjustment. *Journal of the American Statistical Association* 118,
1152-1163.

Wedderburn (1974). Quasi-likelihood functions, generalized linear models, and the Gauss-Newton method. *Biometrika*
61, 439-447.

Westling, Luedtke, Gilbert and Carone (2024). Inference for treatment-specific survival curves using machine learning.
*Journal of the American Statistical Association* 119, 1541-1553.

Westling, van der Laan and Carone (2020). Correcting an estimator of a multivariate monotone function with isotonic
regression. *Electronic Journal of Statistics* 14, 3032-3069.

Ye, Shao, Yi and Zhao (2023). Toward better practice of covariate adjustment in analyzing randomized clinical trials.
*Journal of the American Statistical Association* 118, 2370-2382.
"""

PAPERS = {each.partition(". ")[0]: each for each in (" ".join(text.split()) for text in _CITATIONS.split("\n\n"))}

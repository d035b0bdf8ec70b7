# riskRegression's risk difference for benchmarks.survival_speed: Rscript risk_regression.R DATA.csv TIME
suppressMessages({library(riskRegression); library(survival)})
arguments <- commandArgs(trailingOnly = TRUE)
data <- transform(read.csv(arguments[1]), a = factor(a))
covariates <- grep("^x", names(data), value = TRUE)
cox <- function(left) do.call(coxph, list(reformulate(c("a", covariates), left), data = quote(data), x = TRUE))

used <- system.time(found <- ate(
  event = cox("Surv(time, status)"), censor = cox("Surv(time, status == 0)"),
  treatment = do.call(glm, list(reformulate(covariates, "a"), binomial, quote(data))),
  data = data, times = as.numeric(arguments[2]), estimator = "AIPTW", known.nuisance = TRUE, verbose = FALSE
))
peak <- sum(gc()[, 6]) * 2^20 / 1e9  # of R's heap
cat(sum(used[1:2]), peak, found$diffRisk$estimate, found$diffRisk$se)

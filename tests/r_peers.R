# The figures that test_peers.py holds our TMLE to: Rscript r_peers.R BINARY.csv DOSE.csv
# The files are simulate.linear("bernoulli").sample(1000) and simulate.linear("bernoulli", "normal_dose").sample(2000).
suppressMessages({library(tmle); library(lmtp)})
files <- commandArgs(trailingOnly = TRUE)
binary <- read.csv(files[1])
dose <- read.csv(files[2])
covariates <- paste0("x", 1:5)

found <- tmle(
  binary$y, binary$a, binary[covariates], family = "binomial", cvQinit = FALSE, gbound = 1e-9,
  Qform = "Y ~ A + x1 + x2 + x3 + x4 + x5", gform = "A ~ x1 + x2 + x3 + x4 + x5"
)$estimates
for (name in c("ATE", "ATT", "ATC")) cat(name, found[[name]]$psi, sqrt(found[[name]]$var.psi), "\n")
for (name in c("RR", "OR")) cat(name, found[[name]]$psi, sqrt(found[[name]]$var.log.psi), "\n")

shifted <- function(data, shift, ...) {
  lmtp_tmle(data, "a", "y", covariates, shift = shift, folds = 1, learners_outcome = "SL.glm", learners_trt = "SL.glm", ...)
}
treated <- shifted(binary, static_binary_on, mtp = FALSE)$estimate
cat("mean", treated@x, treated@std_error, "\n")
more <- function(data, a) ifelse(data[[a]] + 0.05 <= max(dose$a), data[[a]] + 0.05, data[[a]])
print(as.data.frame(lmtp_contrast(shifted(dose, more, mtp = TRUE), ref = shifted(dose, NULL))$estimates))

# mgcv's p-value for the last term of a formula, on each simulated table. flatness.py runs this.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
tables <- read.csv(arguments[1], stringsAsFactors = TRUE)
formula <- as.formula(arguments[2])
for (table in split(tables, tables$replicate)) {
  knots <- if (grepl("cc", arguments[2])) list(x = c(0, 1))
  fit <- summary(gam(formula, arguments[3], table, method = "REML", knots = knots))
  is_parametric <- length(fit$s.pv) == 1
  cat(if (is_parametric) fit$pTerms.pv else tail(fit$s.pv, 1), "\n")
}

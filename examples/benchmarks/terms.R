# The peers' fits for terms.py. Each table in a file is fitted, and a line is printed for it: the
# seconds, then the estimates, then their standard errors.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
peer <- arguments[1]
tables <- read.csv(arguments[2])

lag_surface <- function(table) {
  X <- embed(table$tmpd, 22)
  data <- list(death = table$death[-(1:21)], time = table$time[-(1:21)], X = X, L = col(X) - 1)
  formula <- death ~ s(time, k = 100, bs = "ps") + te(X, L, k = c(10, 10), bs = "ps")
  seconds <- system.time(fit <- gam(formula, poisson, data, method = "REML"))[3]
  values <- c(60, 0, 20, 40, 75, 85)
  held <- matrix(values, length(values), 22)
  rows <- predict(fit, list(time = 0 * values, X = held, L = col(held) - 1), type = "lpmatrix")
  contrasts <- sweep(rows[-1, ], 2, rows[1, ])
  c(seconds, contrasts %*% coef(fit), sqrt(rowSums(contrasts %*% vcov(fit) * contrasts)))
}

curve <- function(table) {
  if (peer == "scam") suppressMessages(library(scam))
  seconds <- system.time(fit <- if (peer == "scam") {
    scam(y ~ s(x, k = 20, bs = "mpi"), data = table)
  } else {
    gam(y ~ s(x, k = 30, bs = "cr"), data = table, method = "REML")
  })[3]
  predicted <- predict(fit, se.fit = TRUE)
  c(seconds, predicted$fit, predicted$se.fit)
}

for (table in split(tables, tables$replicate)) {
  cat(if (peer == "lags") lag_surface(table) else curve(table), "\n")
}

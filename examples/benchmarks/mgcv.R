# Fits one formula to each response in a folder that peers.py has prepared.
args <- commandArgs(trailingOnly = TRUE)
folder <- args[1]; method <- args[2]; formula <- eval(str2lang(args[3]))
n <- as.integer(args[5]); repeats <- as.integer(args[6]); rho <- as.numeric(args[7])
columns <- args[-(1:7)]

package <- if (method == "rstanarm") "rstanarm" else "mgcv"
if (!suppressMessages(require(package, character.only = TRUE, quietly = TRUE))) quit(status = 3)
family <- switch(args[4], gaussian = gaussian(), poisson = poisson(), bernoulli = binomial())
if (is.list(formula)) family <- gaulss()

read_matrix <- function(name) {
  path <- file.path(folder, name)
  matrix(readBin(path, "double", file.size(path) / 8), nrow = n)
}
data <- setNames(as.data.frame(read_matrix("data")), columns)
if ("g" %in% columns) data$g <- factor(data$g)
responses <- read_matrix("responses")

fit_once <- switch(method,
  gam = function() gam(formula, family, data, method = "REML"),
  bam = function() bam(formula, family, data, discrete = TRUE, rho = rho),
  gamm = function() gamm(formula, family = family, data = data, correlation = corAR1(form = ~ 1 | g),
                         method = "REML", verbosePQL = FALSE)$gam,
  rstanarm = function() stan_gamm4(formula, family = family, data = data, cores = 2, refresh = 0, seed = 1)
)
seconds <- c(); ess <- NaN; estimates <- c(); sds <- c()
for (column in seq_len(ncol(responses))) {
  data$y <- responses[, column]
  for (run in seq_len(repeats)) seconds <- c(seconds, system.time(fit <- fit_once())[["elapsed"]])
  if (method == "rstanarm") {
    ess <- min(apply(as.array(fit), 3, rstan::ess_bulk))
    estimates <- c(estimates, colMeans(posterior_linpred(fit)))
  } else {
    estimates <- c(estimates, as.matrix(fit$linear.predictors)[, 1])
    if (ncol(responses) > 1) sds <- c(sds, predict(fit, se.fit = TRUE)$se.fit)
  }
}
status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status") else "VmHWM: NaN kB"
peak <- as.numeric(strsplit(grep("VmHWM", status, value = TRUE), "\\s+")[[1]][2]) / 1024
writeBin(c(median(seconds), peak, ess, as.vector(estimates), as.vector(sds)), file.path(folder, "result"))

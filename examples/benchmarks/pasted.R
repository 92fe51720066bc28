# R's side of pasted.py. It makes a table, fits a call to it, and prints the table with the fitted means.
suppressMessages({library(mgcv); library(lme4); library(splines)})
arguments <- commandArgs(trailingOnly = TRUE)
set.seed(1)
simulated <- function(example = 1, ...) gamSim(example, n = 400, verbose = FALSE, ...)
# The four covariates of mgcv's first example, with a response that is drawn around its function f.
drawn <- function(draw) { table <- simulated(); table$y <- draw(table$f - mean(table$f), table); table }
d <- eval(parse(text = arguments[1]))
mean <- NULL
if (nzchar(arguments[2])) {
  eval(parse(text = arguments[2]))
  d$in_r <- if (is.null(mean)) as.matrix(fitted(fit))[, 1] else mean
}
# A level must stay a label when the table is read back.
for (name in names(Filter(is.factor, d))) d[[name]] <- paste0("level_", d[[name]])
write.csv(d, row.names = FALSE)

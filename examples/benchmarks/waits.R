# The peers' side of waits.py. It reads a table, runs any set-up, and prints the seconds of one job.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1], stringsAsFactors = TRUE)
invisible(eval(parse(text = arguments[2])))
cat(system.time(eval(parse(text = arguments[3])))[["elapsed"]])

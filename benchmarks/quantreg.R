# Times quantreg for benchmarks/regression.py, by the rule of harness.best_time.
# Each request is a line: method, quantile, rows, columns, and a file of doubles that holds [A, b]
# by columns. Each reply is a line: the least seconds, then the coefficients.
suppressMessages(library(quantreg))
options(warn = -1)
set.seed(0)
requests <- file("stdin", "r")
cat("ready\n")
while (length(line <- readLines(requests, 1))) {
  words <- strsplit(line, "\t")[[1]]
  fit <- get(paste0("rq.fit.", words[1]))
  tau <- as.numeric(words[2])
  rows <- as.integer(words[3])
  columns <- as.integer(words[4])
  data <- matrix(readBin(words[5], "double", rows * (columns + 1)), rows)
  A <- data[, 1:columns, drop = FALSE]
  b <- data[, columns + 1]
  times <- c()
  x <- rep(NaN, columns)
  try(while (length(times) < 8 && (sum(times) < 2 || (length(times) < 2 && sum(times) < 6))) {
    started <- as.numeric(Sys.time())
    x <- fit(A, b, tau)$coefficients
    times <- c(times, as.numeric(Sys.time()) - started)
  })
  cat(sprintf("%.17g", c(min(times), x)), "\n")
  flush(stdout())
}

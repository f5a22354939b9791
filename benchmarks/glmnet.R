# Print the seconds of one glmnet path and of 10-fold cv.glmnet, without start-up or reading.
# Arguments: a file of doubles (y, then X by column), the rows, the columns.
suppressMessages(library(glmnet))
arguments <- commandArgs(trailingOnly = TRUE)
n <- as.integer(arguments[2])
values <- readBin(arguments[1], "double", n * (as.integer(arguments[3]) + 1))
y <- values[1:n]
x <- matrix(values[-(1:n)], n)

seconds <- function(run) {
  times <- c()
  while (sum(times) < 1) times <- c(times, system.time(run())[["elapsed"]])
  min(times)
}
invisible(cv.glmnet(x[1:50, 1:20], y[1:50], family = "poisson"))
cat(
  seconds(function() glmnet(x, y, family = "poisson")),
  seconds(function() cv.glmnet(x, y, family = "poisson", foldid = (0:(n - 1)) %% 10 + 1))
)

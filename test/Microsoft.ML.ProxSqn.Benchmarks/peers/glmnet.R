# Usage: FILE LOSS L1 L2 MODE. Prints a line for each ever tighter threshold: the seconds, the biases and the weights.
# MODE is the length of the path that leads to the penalty, or "cv" for one five-fold cv.glmnet.
suppressMessages(library(glmnet))
arguments <- commandArgs(TRUE)
input <- file(arguments[1], "rb")
sizes <- readBin(input, "integer", 3)
y <- readBin(input, "double", sizes[1], 4)
lengths <- readBin(input, "integer", sizes[1])
values <- readBin(input, "double", sum(lengths), 4)
x <- if (sizes[3] == 1) matrix(values, sizes[1], byrow = TRUE) else
  Matrix::sparseMatrix(rep(seq_along(y), lengths), readBin(input, "integer", length(values)) + 1, x = values, dims = sizes[1:2])
family <- c(Squared = "gaussian", Logistic = "binomial", Poisson = "poisson", Softmax = "multinomial", Cox = "cox")[[arguments[2]]]
if (family == "cox") y <- survival::Surv(abs(y), y > 0)

report <- function(fit) {
  seconds <- c()
  while (sum(seconds) < 0.3) {
    start <- Sys.time()
    model <- fit()
    seconds <- c(seconds, as.double(Sys.time() - start, units = "secs"))
  }
  found <- coef(model)
  found <- sapply(if (is.list(found)) found else list(found), function(one) one[, ncol(one)])
  if (family == "cox") found <- rbind(0, found)
  cat(sprintf("%.17g", c(min(seconds), found[1, ], found[-1, ])), "\n")
  flush(stdout())
}

if (arguments[5] == "cv") {
  report(function() { set.seed(1); cv.glmnet(x, y, family = family, nfolds = 5) })
} else {
  glmnet.control(fdev = 0, devmax = 1, pmin = 1e-15)
  l1 <- as.double(arguments[3])
  total <- l1 + as.double(arguments[4]) * if (family == "gaussian") sqrt(mean((y - mean(y))^2)) else 1
  path <- total * 1.7^((as.integer(arguments[5]) - 1):0)
  for (digits in 5:13) report(function() glmnet(x, y, family, lambda = path, alpha = l1 / total, standardize = FALSE, thresh = 10^-digits, maxit = 1e7))
}

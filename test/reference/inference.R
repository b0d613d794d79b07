#!/usr/bin/env Rscript
# Writes inference.json: the estimates and standard errors of R's glm, sandwich and nnet on the sample data, and some of R's distributions.
# Needs Debian's r-cran-sandwich, r-cran-mgcv and r-cran-nnet.
library(sandwich)
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
numbers <- function(x) paste0("[", paste(sprintf("%.12g", x), collapse = ", "), "]")
single <- function(x) readBin(writeBin(as.double(x), raw(), size = 4), "double", length(x), size = 4)

# The first features as the floats that ML.NET sees. Row i has the offset (i mod 5)/10 and the key i mod 37, and for the weight
# 1 + i mod 3 it is repeated.
load <- function(name, features, repeated) {
  rows <- read.csv(file.path(here, "..", "..", "samples", "data", paste0(name, ".csv")))
  i <- seq_len(nrow(rows)) - 1
  i <- if (repeated) rep(i, 1 + i %% 3) else i
  list(x = sapply(rows[1 + seq_len(features)], single)[i + 1, ], y = rows[i + 1, 1], offset = (i %% 5) / 10, key = i %% 37)
}

entry <- function(loss, features, repeated, estimates, classical, robust, clustered, p, fit) sprintf(
  '    {"Loss": "%s", "Features": %d, "Weighted": %s, "Estimates": %s, "Classical": %s, "Robust": %s, "Clustered": %s, "PValues": %s, "Fit": %s}',
  loss, features, tolower(repeated), numbers(estimates), numbers(sqrt(diag(classical))), numbers(sqrt(diag(robust))),
  numbers(sqrt(diag(clustered))), numbers(p), numbers(fit))

# With repeated rows there is an offset too.
scalar <- function(loss, name, features, family, repeated) with(load(name, features, repeated), {
  fit <- glm(y ~ x, family, offset = offset * repeated, control = list(epsilon = 1e-14, maxit = 200))
  scale <- family$family %in% c("gaussian", "Gamma") || loss == "Tweedie"
  bic <- AIC(fit) + (log(length(y)) - 2) * (fit$rank + scale)
  entry(loss, features, repeated, coef(fit), vcov(fit), vcovHC(fit, type = "HC1"), vcovCL(fit, cluster = key, type = "HC1"),
        coef(summary(fit))[, 4], c(fit$deviance, fit$null.deviance, AIC(fit), bic, summary(fit)$dispersion))
})

# sandwich has no scores for multinom, so they are written out here.
softmax <- function(repeated) with(load("wine", 3, repeated), {
  fit <- nnet::multinom(factor(y) ~ x, Hess = TRUE, trace = FALSE, maxit = 10000, reltol = 1e-16, abstol = 0)
  residuals <- fitted(fit) - nnet::class.ind(factor(y))
  scores <- cbind(cbind(1, x) * residuals[, 2], cbind(1, x) * residuals[, 3])
  bread <- solve(fit$Hessian)
  around <- function(s) bread %*% crossprod(s) %*% bread * nrow(s) / (nrow(s) - 1) * (length(y) - 1) / (length(y) - ncol(s))
  estimates <- c(t(coef(fit)))
  entry("Softmax", 3, repeated, estimates, bread, around(scores), around(rowsum(scores, key)), 2 * pnorm(-abs(estimates) / sqrt(diag(bread))),
        c(fit$deviance, -2 * sum(table(y) * log(table(y) / length(y))), fit$AIC, fit$deviance + log(length(y)) * fit$edf, 1))
})

fits <- unlist(lapply(c(FALSE, TRUE), function(repeated) c(
  scalar("Squared", "diabetes", 10, gaussian(), repeated),
  scalar("Poisson", "diabetes", 10, poisson(), repeated),
  scalar("Gamma", "diabetes", 10, Gamma("log"), repeated),
  scalar("Tweedie", "diabetes", 10, mgcv::Tweedie(1.5, "log"), repeated),
  scalar("Logistic", "breast-cancer", 6, binomial(), repeated),
  softmax(repeated))))

# Degrees of freedom, a statistic, its two-sided tail, and the 97.5% quantile. 1e300 degrees stand for the normal.
tails <- with(expand.grid(t = c(1e-6, 0.3, 1.7, 1.96, 4, 12, 35), df = c(1, 2.5, 9, 59, 431, 1e5, 3e8, 1e300)),
              paste0("    ", mapply(function(df, t) numbers(c(df, t, 2 * pt(-t, df), qt(0.975, df))), df, t)))
gammas <- paste0("    ", sapply(c(1e-8, 0.5, 1, 3.7, 14.9, 15, 171.5, 1e9), function(x) numbers(c(x, lgamma(x)))))

# A label, a power and a dispersion, and the logarithm of Tweedie's density there at a mean of the label.
densities <- with(expand.grid(y = c(0.01, 3, 2000), p = c(1.1, 1.5, 1.9), phi = c(0.01, 1, 50)),
                  paste0("    ", mapply(function(y, p, phi) numbers(c(y, p, phi, mgcv::ldTweedie(y, y, p, phi)[1])), y, p, phi)))

section <- function(name, lines) sprintf('  "%s": [\n%s\n  ]', name, paste(lines, collapse = ",\n"))
writeLines(c("{", paste(section("Fits", fits), section("Tails", tails), section("LogGammas", gammas), section("Densities", densities), sep = ",\n"), "}"),
           file.path(here, "inference.json"))

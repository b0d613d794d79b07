#!/usr/bin/env Rscript
# Writes cox.json: the answers of survival and glmnet on the veterans' data. Needs Debian's r-cran-survival and r-cran-glmnet.
# The tests give row i the weight 1 + i mod 3 and the offset (i mod 5)/10. Clusters are i mod 30.
suppressMessages({ library(survival); library(glmnet) })
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
rows <- read.csv(file.path(here, "..", "..", "samples", "data", "veterans.csv"))
i <- seq_len(nrow(rows)) - 1
x <- as.matrix(rows[, 4:8])
rows$Months <- ceiling(rows$Days / 30)
times <- c(0.5, 1, 3, 6.5, 12, 40)

numbers <- function(values) paste0("[", paste(sprintf("%.12g", values), collapse = ", "), "]")
entry <- function(name, ties, full, ...) {
  fields <- list(...)
  sprintf('  {"Name": "%s", "Ties": "%s", "IsFull": %s, %s}', name, ties, tolower(full),
          paste0('"', names(fields), '": ', sapply(fields, numbers), collapse = ", "))
}

# A full fit has strata, weights and offsets. Times are in months, so that most events are tied.
unpenalized <- function(ties, full) {
  rows <- transform(rows, w = if (full) 1 + i %% 3 else 1, o = if (full) (i %% 5) / 10 else 0, s = if (full) CellType else "all", key = i %% 30)
  model <- Surv(Months, Died) ~ TestDrug + Karnofsky + MonthsSinceDiagnosis + Age + PriorTherapy + offset(o)
  if (full) model <- update(model, ~ . + strata(s))
  fit <- coxph(model, rows, weights = w, ties = tolower(ties), robust = FALSE, model = TRUE, control = coxph.control(eps = 1e-13, toler.chol = 1e-14))
  survival <- sapply(c(1, 50, 100), function(row) summary(survfit(fit, newdata = rows[row, ], se.fit = FALSE), times, extend = TRUE)$surv)
  score <- drop(x %*% coef(fit))
  scores <- residuals(fit, "score") * rows$w
  sandwich <- function(meat) sqrt(diag(fit$var %*% meat %*% fit$var))
  entry("coxph", ties, full, Weights = coef(fit), LogLikelihoods = fit$loglik, Survival = survival,
        Concordance = concordance(Surv(Months, Died) ~ score + strata(s), rows, weights = w, reverse = TRUE)$concordance,
        Classical = sqrt(diag(fit$var)),
        Robust = sandwich(crossprod(scores / sqrt(rows$w))),
        Clustered = sqrt(diag(coxph(model, rows, weights = w, ties = tolower(ties), cluster = key)$var)))
}

penalized <- function(full, l1 = 0.03, l2 = 0.02) {
  glmnet.control(fdev = 0, devmax = 1, epsnr = 1e-13, mxitnr = 1000)
  y <- Surv(rows$Months, rows$Died)
  w <- if (full) 1 + i %% 3 else rep(1, length(i))
  fit <- glmnet(x, if (full) stratifySurv(y, rows$CellType) else y, "cox", w, if (full) (i %% 5) / 10,
                alpha = l1 / (l1 + l2), lambda = (l1 + l2) * 2^(4:0), thresh = 1e-15, maxit = 1e8)
  entry("glmnet", "Breslow", full, Penalty = c(l1, l2), Weights = coef(fit)[, 5])
}

entries <- c(unpenalized("Efron", FALSE), unpenalized("Efron", TRUE), unpenalized("Breslow", FALSE), unpenalized("Breslow", TRUE),
             penalized(FALSE), penalized(TRUE))
writeLines(c("[", paste(entries, collapse = ",\n"), "]"), file.path(here, "cox.json"))

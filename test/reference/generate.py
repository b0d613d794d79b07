#!/usr/bin/python3
"""Writes answers.json and negative-binomial.json: other tools' solutions on the sample data.

Needs Debian's python3-sklearn, r-cran-glmnet and r-cran-mass."""
import json
import subprocess
from pathlib import Path

import numpy as np
from scipy.optimize import linprog, minimize
from scipy.special import huber
from sklearn.linear_model import ElasticNet, LogisticRegression, TweedieRegressor
from sklearn.svm import LinearSVC

HERE = Path(__file__).resolve().parent
DATA = HERE.parent.parent / "samples" / "data"
answers = []


def load(name):
    """The features as the floats that ML.NET sees, and the labels. Text labels become their rank."""
    rows = np.loadtxt(DATA / f"{name}.csv", str, delimiter=",", skiprows=1)
    labels = np.unique(rows[:, 0], return_inverse=True)[1] if name == "wine" else rows[:, 0]
    return rows[:, 1:].astype(np.float32).astype(float), labels.astype(float)


def add(name, data, loss, options, weights, biases):
    answers.append(dict(Name=name, Data=data, Loss=loss, Options=options, Weights=np.ravel(weights).tolist(), Biases=np.ravel(biases).tolist()))


def glmnet(name, data, loss, l1, l2=0, arguments="", block=1, **options):
    """The tests give row i the weight 1 + i mod 3 and the offset (i mod 5)/10, which R knows as w and o.

    glmnet's penalty on a block of weights lacks the root of the block's size, so it is told an l1 that has it."""
    x, y = load(data)
    family = dict(Squared="'gaussian'", Logistic="'binomial'", Poisson="'poisson'", Softmax="'multinomial'", NegativeBinomial="MASS::negative.binomial(3)")[loss]
    lasso = l1 * block**0.5
    total = lasso + l2 * (y.std() if loss == "Squared" else 1)
    script = f"""suppressMessages(library(glmnet)); m <- as.matrix(read.table(file("stdin"))); i <- seq_len(nrow(m)) - 1
        w <- 1 + i %% 3; o <- (i %% 5) / 10; glmnet.control(fdev = 0, devmax = 1, pmin = 1e-15, epsnr = 1e-14, mxitnr = 1000)
        b <- coef(glmnet(m[, -1], m[, 1], {family}, lambda = {total} * 2^(8:0), alpha = {lasso / total}, thresh = 1e-18, maxit = 1e8 {arguments}))
        b <- sapply(if (is.list(b)) b else list(b), function(one) one[, 9]); cat(sprintf("%.17g", c(b[1, ], b[-1, ])))"""
    table = "\n".join(" ".join(map(repr, row)) for row in np.c_[y, x].tolist()) + "\n"
    found = np.array(subprocess.run(["Rscript", "-e", script.replace("\n", ";")], input=table, capture_output=True, text=True, check=True).stdout.split(), float)
    outputs = 3 if loss == "Softmax" else 1
    add(f"glmnet {name}", data, loss, dict(L1Regularization=l1, L2Regularization=l2, **options), found[outputs:], found[:outputs])


glmnet("lasso", "diabetes", "Squared", 1)
glmnet("elastic net", "diabetes", "Squared", 0.5, 0.1)
glmnet("weighted lasso", "diabetes", "Squared", 2, arguments=", weights = w", ExampleWeightColumnName="Weight")
glmnet("non-negative", "diabetes", "Squared", 0.5, arguments=", lower.limits = 0", EnforceNonNegativity=True)
glmnet("factors and bounds", "diabetes", "Squared", 3, arguments=", penalty.factor = c(0, 2, rep(1, 8)), upper.limits = c(Inf, Inf, 4, rep(Inf, 7))",
       FeatureRules=[dict(Name="Age", PenaltyFactor=0), dict(Index=1, PenaltyFactor=2), dict(Name="Bmi", UpperBound=4)])
glmnet("logistic", "breast-cancer", "Logistic", 0.005)
glmnet("logistic elastic net", "breast-cancer", "Logistic", 0.01, 0.01, ", offset = o", OffsetColumnName="Offset")
glmnet("Poisson with exposure", "diabetes", "Poisson", 1, arguments=", weights = w, offset = o", ExampleWeightColumnName="Weight", OffsetColumnName="Offset")
glmnet("multinomial", "wine", "Softmax", 0.02, 0.01)
glmnet("grouped multinomial", "wine", "Softmax", 0.03, arguments=', type.multinomial = "grouped"', block=3, GroupClasses=True)
glmnet("weighted grouped multinomial elastic net", "wine", "Softmax", 0.05, 0.02, ', type.multinomial = "grouped", weights = w', block=3,
       GroupClasses=True, ExampleWeightColumnName="Weight")

x, y = load("diabetes")
model = ElasticNet(3, l1_ratio=2 / 3, tol=1e-14, max_iter=10**6, fit_intercept=False).fit(x, y)
add("scikit-learn ElasticNet without a bias", "diabetes", "Squared", dict(L1Regularization=2, L2Regularization=1, Standardize=False, FitBias=False), model.coef_, 0)

scaled = (x - x.mean(0)) / x.std(0)
for loss, power in (("Tweedie", 1.5), ("Gamma", 2)):
    model = TweedieRegressor(power=power, alpha=0.05, link="log", solver="newton-cholesky", tol=1e-14).fit(scaled, y)
    weights = model.coef_ / x.std(0)
    add(f"scikit-learn {loss}", "diabetes", loss, dict(L1Regularization=0, L2Regularization=0.05), weights, model.intercept_ - weights @ x.mean(0))


def huber_lasso(v):
    """The objective and its gradient, with each weight split into a positive and a negative part."""
    residual = scaled @ (v[:10] - v[10:20]) + v[20] - y
    slope = np.clip(residual, -20, 20) / len(y)
    return huber(20, residual).mean() + 0.5 * v[:20].sum(), np.r_[0.5 + scaled.T @ slope, 0.5 - scaled.T @ slope, slope.sum()]


v = minimize(huber_lasso, np.zeros(21), jac=True, bounds=[(0, None)] * 20 + [(None, None)], options=dict(ftol=0, gtol=1e-12)).x
weights = (v[:10] - v[10:20]) / x.std(0)
add("SciPy Huber", "diabetes", "Huber", dict(L1Regularization=0.5, HuberDelta=20), weights, v[20] - weights @ x.mean(0))

# Quantile regression is a linear program in the weights' and residuals' positive and negative parts.
for quantile, l1 in ((0.5, 0.01), (0.9, 0.004)):
    n = len(y)
    costs = np.r_[np.full(20, l1), np.full(n, quantile / n), np.full(n, (1 - quantile) / n), 0]
    equations = np.c_[scaled, -scaled, np.eye(n), -np.eye(n), np.ones(n)]
    v = linprog(costs, A_eq=equations, b_eq=y, bounds=[(0, None)] * (20 + 2 * n) + [(None, None)]).x
    weights = (v[:10] - v[10:20]) / x.std(0)
    add(f"HiGHS quantile {quantile}", "diabetes", "Quantile", dict(L1Regularization=l1, Quantile=quantile), weights, v[-1] - weights @ x.mean(0))

x, y = load("breast-cancer")
root = np.sqrt((x**2).mean(0))
model = LinearSVC(penalty="l1", dual=False, C=1 / (2 * len(y) * 0.01), fit_intercept=False, tol=1e-9, max_iter=10**7, random_state=0).fit(x / root, y)
add("LIBLINEAR squared hinge", "breast-cancer", "Hinge", dict(L1Regularization=0.01, FitBias=False), model.coef_ / root, 0)
model = LogisticRegression(C=1 / (len(y) * 0.1), solver="newton-cholesky", tol=1e-14).fit(x, y)
add("scikit-learn ridge logistic", "breast-cancer", "Logistic", dict(L1Regularization=0, L2Regularization=0.1, Standardize=False), model.coef_, model.intercept_)

(HERE / "answers.json").write_text("[\n" + ",\n".join("  " + json.dumps(answer) for answer in answers) + "\n]\n")

# No option in JSON can name this loss, so its answer has a file of its own.
glmnet("negative binomial", "diabetes", "NegativeBinomial", 0.02, arguments=", weights = w, offset = o")
(HERE / "negative-binomial.json").write_text(json.dumps(answers[-1]) + "\n")

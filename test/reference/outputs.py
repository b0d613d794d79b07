#!/usr/bin/python3
"""Writes outputs.json: other tools' solutions for several outputs and for tags, and scikit-learn's metrics.

Needs Debian's python3-sklearn and r-cran-glmnet."""
import json
import subprocess
from pathlib import Path

import numpy as np
from sklearn import metrics
from sklearn.linear_model import ElasticNet, MultiTaskElasticNet

HERE = Path(__file__).resolve().parent

# The outputs are the diabetes data's label, age and sex, and the features are the rest. A tag is a label, or an age, above a level.
rows = np.loadtxt(HERE.parent.parent / "samples" / "data" / "diabetes.csv", delimiter=",", skiprows=1).astype(np.float32).astype(float)
outputs, x = rows[:, :3], rows[:, 3:]
tags = np.c_[outputs[:, 0] > 140, outputs[:, 0] > 280, outputs[:, 1] > 50].astype(float)
fits = []


def add(name, are_tags, options, weights, biases):
    fits.append(dict(Name=name, AreTags=are_tags, Options=options, Weights=np.ravel(weights).tolist(), Biases=np.ravel(biases).tolist()))


def glmnet(y, family, lasso, ridge, arguments):
    """Each output's bias and weights. The tests give row i the weight 1 + i mod 3, which R knows as w."""
    script = f"""suppressMessages(library(glmnet)); m <- as.matrix(read.table(file("stdin"))); w <- 1 + (seq_len(nrow(m)) - 1) %% 3
        glmnet.control(fdev = 0, devmax = 1); y <- 1:{y.shape[1]}
        b <- coef(glmnet(m[, -y], m[, y], '{family}', lambda = {lasso + ridge} * 2^(8:0), alpha = {lasso / (lasso + ridge)}, thresh = 1e-20, maxit = 1e8 {arguments}))
        cat(sprintf("%.17g", sapply(if (is.list(b)) b else list(b), function(one) one[, 9])))"""
    table = "\n".join(" ".join(map(repr, row)) for row in np.c_[y, x].tolist()) + "\n"
    found = subprocess.run(["Rscript", "-e", script.replace("\n", ";")], input=table, capture_output=True, text=True, check=True).stdout
    return np.array(found.split(), float).reshape(y.shape[1], -1)


def mgaussian(name, l1, l2=0, arguments="", **options):
    """glmnet's penalty on a feature's weights lacks the root of their number, so it is told an l1 that has it."""
    found = glmnet(outputs, "mgaussian", l1 * 3**0.5, l2, arguments)
    add(f"glmnet {name}", False, dict(L1Regularization=l1, L2Regularization=l2, GroupClasses=True, **options), found[:, 1:], found[:, 0])


mgaussian("mgaussian", 1)
mgaussian("weighted mgaussian elastic net", 2, 0.1, ", weights = w", ExampleWeightColumnName="Weight")
mgaussian("mgaussian with standardized responses", 0.03, arguments=", standardize.response = TRUE", StandardizeOutputs=True)

model = MultiTaskElasticNet(2 * 3**0.5 + 1, l1_ratio=2 * 3**0.5 / (2 * 3**0.5 + 1), tol=1e-14, max_iter=10**6).fit(x, outputs)
add("scikit-learn MultiTaskElasticNet", False, dict(L1Regularization=2, L2Regularization=1, Standardize=False, GroupClasses=True), model.coef_, model.intercept_)
model = ElasticNet(3, l1_ratio=2 / 3, tol=1e-14, max_iter=10**6, fit_intercept=False).fit(x, outputs)
add("scikit-learn ElasticNet without a bias", False, dict(L1Regularization=2, L2Regularization=1, Standardize=False, FitBias=False), model.coef_, [0] * 3)

found = np.vstack([glmnet(tags[:, [k]], "binomial", 0.01, 0.02, ", weights = w") for k in range(3)])
add("glmnet weighted binomial, tag by tag", True, dict(L1Regularization=0.01, L2Regularization=0.02, ExampleWeightColumnName="Weight"), found[:, 1:], found[:, 0])

# Scores that floats hold exactly, with many ties: the first three features, rounded and moved.
scores = np.round(x[:, :3]) * [6, 0.5, 0.25]
margins = (np.round(x[:, :3]) - [27, 115, 190]) / 8
averages = ["micro", "macro"]
errors = [metrics.mean_absolute_error(outputs, scores, multioutput="raw_values"), metrics.mean_squared_error(outputs, scores, multioutput="raw_values", squared=False)]
measured = dict(
    MeanAbsoluteError=[*errors[0], np.abs(outputs - scores).mean(), errors[0].mean()],
    RootMeanSquaredError=[*errors[1], metrics.mean_squared_error(outputs, scores) ** 0.5, errors[1].mean()],
    RSquared=np.hstack([metrics.r2_score(outputs, scores, multioutput=how) for how in ("raw_values", "variance_weighted", "uniform_average")]).tolist(),
    SubsetAccuracy=[metrics.accuracy_score(tags, margins > 0)],
    HammingLoss=[metrics.hamming_loss(tags, margins > 0)],
    LogLoss=[metrics.log_loss(tags.ravel(), 1 / (1 + np.exp(-margins.ravel())))],
)
for name, metric, given in (
    ("Precision", metrics.precision_score, margins > 0),
    ("Recall", metrics.recall_score, margins > 0),
    ("F1Score", metrics.f1_score, margins > 0),
    ("AreaUnderRocCurve", metrics.roc_auc_score, margins),
    ("AveragePrecision", metrics.average_precision_score, margins),
):
    measured[name] = np.hstack([metric(tags, given, average=how) for how in (None, *averages)]).tolist()

lines = ",\n".join("  " + json.dumps(fit) for fit in fits)
(HERE / "outputs.json").write_text(f'{{"Fits": [\n{lines}\n], "Metrics": {json.dumps(measured)}}}\n')

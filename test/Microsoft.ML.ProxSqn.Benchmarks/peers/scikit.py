"""Usage: FILE LOSS L1 L2. Prints a line for each ever tighter tolerance: the seconds, the bias and the weights."""
import sys
import time
import warnings

import numpy as np
from scipy.sparse import csr_matrix
from sklearn.linear_model import ElasticNet, LogisticRegression

warnings.simplefilter("ignore")
loss, l1, l2 = sys.argv[2], float(sys.argv[3]), float(sys.argv[4])
with open(sys.argv[1], "rb") as file:
    rows, width, dense = np.fromfile(file, np.int32, 3)
    y = np.fromfile(file, np.float32, rows).astype(float)
    starts = np.r_[0, np.cumsum(np.fromfile(file, np.int32, rows))]
    values = np.fromfile(file, np.float32, starts[-1]).astype(float)
    x = values.reshape(rows, width) if dense else csr_matrix((values, np.fromfile(file, np.int32), starts), (rows, width))
if loss == "Squared":
    x = np.asfortranarray(x) if dense else x.tocsc()

for tolerance in 10.0 ** -np.arange(2, 9, 0.5):
    if loss == "Squared":
        model = ElasticNet(l1 + l2, l1_ratio=l1 / (l1 + l2), precompute=bool(dense and rows > width), tol=tolerance, max_iter=10**6)
    else:  # LIBLINEAR penalizes the bias, which a large scaling makes negligible.
        model = LogisticRegression("l1", C=1 / (rows * l1), solver="liblinear", intercept_scaling=100, tol=tolerance, random_state=0)
    seconds = []
    while sum(seconds) < 0.3:
        start = time.perf_counter()
        model.fit(x, y)
        seconds.append(time.perf_counter() - start)
    print(min(seconds), *np.ravel(model.intercept_), *np.ravel(model.coef_), flush=True)

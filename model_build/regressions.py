"""Ridge and support vector regression, fitted by scikit-learn and kept as plain arrays."""

from typing import Annotated

import numpy as np

from model_build.storage import Arrays

Positive = Annotated[float, 1e-9, 1e9]
KERNEL_ROWS = 2000


def ridge(x: np.ndarray, y: np.ndarray, *, alpha: Positive = 1.0) -> Arrays:
    from sklearn.linear_model import Ridge

    fitted = Ridge(alpha).fit(x.astype(float), y)
    return {"weights": fitted.coef_.reshape(y.shape[1], -1).T, "bias": fitted.intercept_}


def svr(
    x: np.ndarray,
    y: np.ndarray,
    *,
    c: Positive = 1.0,
    epsilon: float = 0.1,
    windows: Annotated[int, 10, 50_000] = 10_000,
) -> Arrays:
    """An RBF machine for each output step, on at most `windows` evenly spaced windows."""
    from sklearn.svm import SVR

    rows = np.linspace(0, len(x) - 1, min(windows, len(x))).astype(int)
    x = x[rows]
    y = y[rows]
    gamma = 1 / (x.shape[1] * (x.var() or 1.0))
    weights = np.zeros(y.shape)
    bias = np.zeros(y.shape[1])
    for step in range(y.shape[1]):
        fitted = SVR(C=c, epsilon=epsilon, gamma=gamma).fit(x, y[:, step])
        weights[fitted.support_, step] = fitted.dual_coef_[0]
        bias[step] = fitted.intercept_[0]
    return {"weights": weights, "bias": bias, "support": x, "gamma": np.array(gamma)}


def flattened(inputs: Arrays) -> np.ndarray:
    return np.hstack([tensor.reshape(len(tensor), -1) for tensor in inputs.values()])


def predict(fitted: Arrays, x: np.ndarray) -> np.ndarray:
    if "support" not in fitted:
        return np.asarray(x @ fitted["weights"] + fitted["bias"])
    from sklearn.metrics.pairwise import rbf_kernel

    parts = np.split(x, range(KERNEL_ROWS, len(x), KERNEL_ROWS))
    sums = [rbf_kernel(part, fitted["support"], float(fitted["gamma"])) @ fitted["weights"] for part in parts]
    return np.asarray(np.vstack(sums) + fitted["bias"])

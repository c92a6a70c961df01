"""What the costly method would say of a design, learnt from the designs that it has evaluated."""

import numpy as np

_RIDGES = np.geomspace(1e-6, 1e3, 28)
_LEAST = 24  # designs, below which nothing is forecast
_SAME = 1e-11


class Forecast:
    """Ridge regression of the gap g = log(exact / rough) of each metric on the features x of a design.

    With X the centred features of the n known designs, the gap of another is forecast as mean(g) + x b, where
    b = (X'X + r I)^-1 X'g, with the standard error s sqrt(1 + 1/n + x (X'X + r I)^-1 x'). The ridge r and the
    size s of the errors both come from leaving out one design at a time, so s also covers what is not linear.

    Args:
        features: [designs, features].
        gaps: [designs, metrics], in the order in which they were found. Searches close in on their answer, so only
            the later ones are fitted, and all of them bound the forecast.
    """

    def __init__(self, features: np.ndarray, gaps: np.ndarray) -> None:
        self.informed = len(gaps) >= _LEAST
        if not self.informed:
            return
        low, high = gaps.min(0), gaps.max(0)
        self.bounds = low - (high - low), high + (high - low)
        self.alike = abs(gaps).max(0) < _SAME
        """Of each metric: whether the two methods agree on it, as they do on the cost."""
        recent = slice(-max(2 * len(gaps) // 3, 2 * features.shape[1], 64), None)
        x, y = features[recent].astype(float), gaps[recent]
        self.centre, self.mean = x.mean(0), y.mean(0)
        x, y, count = x - self.centre, y - self.mean, len(x)
        squares, self.axes = np.linalg.eigh(x.T @ x)
        x, squares = x @ self.axes, np.maximum(squares, 0.0)

        def fit(ridge: float) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
            inverse = 1 / (squares + ridge)
            slopes, free = inverse[:, None] * (x.T @ y), np.maximum(1 - 1 / count - x**2 @ inverse, 1e-9)[:, None]
            left_out = (y - x @ slopes) / free
            loss = np.log((left_out**2).mean(0)[~self.alike] + 1e-300).sum()
            return loss, inverse, slopes, np.sqrt((left_out**2 * free).mean(0))

        _, self.inverse, slopes, self.error = min(map(fit, _RIDGES), key=lambda fitted: fitted[0])
        self.slopes = self.axes @ slopes

    def gaps(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The expected gaps of these designs, and their standard errors, each as [designs, metrics]."""
        x = features - self.centre.astype(features.dtype)
        leverage = np.square(x @ (self.axes * np.sqrt(self.inverse)).astype(x.dtype)).sum(1, keepdims=True)
        return self.mean + x @ self.slopes.astype(x.dtype), self.error * np.sqrt(1 + leverage)

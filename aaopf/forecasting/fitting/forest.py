"""Quantiles of an error: a ridge regression for its mean, and a forest for what is left.

The forest is a quantile regression forest (Meinshausen, 2006): a new period's residual is
distributed as those of the past periods that share its leaves. No distribution is assumed.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import Ridge

from aaopf.forecasting.fitting.features import OUTLIER, Features
from aaopf.forecasting.series.times import Floats

_PENALTY = 1.0  # of the ridge, on features of order one: enough to tame the collinear ones
_SHARE = 0.5  # of the samples that shape a tree and of the features at a split, so trees differ
# Residuals are counted in bins between these quantiles, which crowd where a range ends.
_BINS = np.concatenate([[0], expit(np.linspace(-9, 9, 240)), [1]])


class QuantileForest:
    def __init__(self, past: Features, errors: Floats, trees: int, leaf: int) -> None:
        clipped = errors.clip(-OUTLIER, OUTLIER)
        self._ridge = Ridge(_PENALTY).fit(past.shift, clipped)
        mean, spread = self._inputs(past)
        # Each side of the residual is a target, so that splits find where it is wide or narrow.
        self._forest = ExtraTreesRegressor(
            trees,
            min_samples_leaf=leaf,
            max_features=_SHARE,
            bootstrap=True,
            max_samples=_SHARE,
            random_state=0,
        ).fit(
            spread, np.column_stack([np.minimum(clipped - mean, 0), np.maximum(clipped - mean, 0)])
        )
        residuals = errors - mean
        self._edges = np.quantile(residuals, _BINS)
        bins = np.searchsorted(self._edges[1:-1], residuals)
        in_bin = csr_array(np.eye(len(_BINS) - 1))[bins]
        counts = self._leaves(spread).T @ in_bin
        self._shares = csr_array(counts / (counts.sum(axis=1).clip(1)[:, None] * trees))

    def quantiles(self, coming: Features, levels: Sequence[float]) -> Floats:
        """[level, sample]"""
        mean, spread = self._inputs(coming)
        below = (self._leaves(spread) @ self._shares).toarray().cumsum(axis=1)
        # Each tail is rounded outwards, to the edge of its bin.
        edges = [(below[:, :-1] < level).sum(axis=1) + (level > 0.5) for level in levels]
        return np.asarray(mean + self._edges[edges])

    def _inputs(self, features: Features) -> tuple[Floats, Floats]:
        mean = self._ridge.predict(features.shift)
        return mean, np.column_stack([features.spread, mean]).astype(np.float32)

    def _leaves(self, spread: Floats) -> csr_array:
        """[sample, node of any tree], with a one for each leaf that the sample falls in."""
        trees = [each.tree_ for each in self._forest.estimators_]
        firsts = np.cumsum([0, *(tree.node_count for tree in trees)])
        nodes = np.column_stack([tree.apply(spread) for tree in trees]) + firsts[:-1]
        starts = np.arange(0, nodes.size + 1, len(trees))
        return csr_array((np.ones(nodes.size), nodes.ravel(), starts), (len(nodes), firsts[-1]))

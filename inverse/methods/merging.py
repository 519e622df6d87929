"""A classifier of leak nodes that merges the classes it confuses (Ferrandez-Gamot et al.)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from inverse.progress import Progress, silent
from networks.model import Floats, Ints

ROWS_AT_ONCE = 2000  # that are classified, since each takes a number for every class


@dataclass(frozen=True, eq=False)
class MergedClassifier:
    classes: Ints  # by node
    confusion: Floats  # [true class, predicted class], as shares of each row of the validation data
    class_counts: tuple[int, ...]  # at each round of training
    first: Any  # picks the class
    untrained: Any  # a copy of it is trained inside a merged class, to pick the node
    examples: Floats

    def predict_class(self, residuals: Floats) -> Ints:
        return _predict(self.first, residuals)

    def predict_node(self, residuals: Floats) -> Ints:
        classes, nodes = self.predict_class(residuals), np.zeros(len(residuals), np.int64)
        for label in np.unique(classes):
            members = np.flatnonzero(self.classes == label)
            second = _fit(self.untrained, self.examples[members], members)
            nodes[classes == label] = _predict(second, residuals[classes == label])
        return nodes


def train(
    untrained: Any, examples: Floats, validation: Floats, least_right: float = 0.5, progress: Progress = silent
) -> MergedClassifier:
    """`untrained` is a scikit-learn classifier, and both sets of residuals are [node, example, sensor].

    Training and merging repeat until each class is right at least `least_right` of the time.
    """
    classes, counts = np.arange(len(examples)), []
    while True:
        counts.append(int(classes.max()) + 1)
        progress(f"Training on {counts[-1]} classes", 1 - 0.5 ** len(counts))
        first = _fit(untrained, examples, classes)
        predicted = _predict(first, validation.reshape(-1, validation.shape[-1]))
        confusion = confusion_matrix(np.repeat(classes, validation.shape[1]), predicted, counts[-1])
        merged = merge_confused(confusion, least_right)
        if merged.max() + 1 == counts[-1]:
            return MergedClassifier(classes, confusion, tuple(counts), first, untrained, examples)
        classes = merged[classes]


def confusion_matrix(true: Ints, predicted: Ints, classes: int) -> Floats:
    counts = np.bincount(true * classes + predicted, minlength=classes**2).reshape(classes, classes)
    return counts / counts.sum(axis=1, keepdims=True)


def merge_confused(confusion: Floats, least_right: float) -> Ints:
    """A new label for each class. One that fails joins those it is most often taken for, until together they pass."""
    links = sparse.lil_array(confusion.shape)
    for label in np.flatnonzero(np.diag(confusion) < least_right):
        mistakes = np.where(np.arange(len(confusion)) == label, 0.0, confusion[label])
        order = np.argsort(-mistakes, kind="stable")
        needed = np.searchsorted(confusion[label, label] + np.cumsum(mistakes[order]), least_right - 1e-12) + 1
        links[label, order[:needed]] = 1
    return connected_components(links.tocsr(), directed=False)[1].astype(np.int64)


def _fit(untrained: Any, examples: Floats, labels: Ints) -> Any:
    from sklearn.base import clone
    from sklearn.dummy import DummyClassifier

    classifier = clone(untrained) if len(set(labels)) > 1 else DummyClassifier()
    return classifier.fit(examples.reshape(-1, examples.shape[-1]), np.repeat(labels, examples.shape[1]))


def _predict(classifier: Any, residuals: Floats) -> Ints:
    starts = range(0, len(residuals), ROWS_AT_ONCE)
    return np.concatenate([classifier.predict(residuals[at : at + ROWS_AT_ONCE]) for at in starts])

"""A small neural network with varying coefficients: its outputs weigh a few given terms."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from notmf.arrays import Floats

_HIDDEN = 64, 64
_BATCH, _EPOCHS, _FEWEST_UPDATES = 512, 3, 100
_RATE, _WARM_UP, _WEIGHT_DECAY = 0.004, 50, 0.4
_MOST_DEVIATIONS = 6  # an input further from its mean than this was hardly seen in training


@dataclass(frozen=True, eq=False)
class Perceptron:
    """Inputs are (inputs, rows), terms (terms, outputs, rows), and results (outputs, rows)."""

    center: Floats
    scale: Floats
    layers: tuple[Floats, ...]  # each is (units, inputs + 1), with the bias last

    @staticmethod
    def fit(inputs: Floats, terms: Floats, targets: Floats, weights: Floats) -> "Perceptron":
        """Weighted least squares by AdamW, on rows that come in random order."""
        rng, rows = np.random.default_rng(0), inputs.shape[1]
        sizes = len(inputs), *_HIDDEN, len(terms) * len(targets)
        layers = [
            np.pad(rng.normal(0, np.sqrt(2 / a), (b, a)), ((0, 0), (0, 1))).astype(np.float32)
            for a, b in pairwise(sizes)
        ]
        layers[-1] *= 0.01  # so that it starts by predicting nothing
        center, scale = np.array([[each.mean(), each.std() + 1e-3] for each in inputs]).T[..., None]
        network = Perceptron(center, scale, tuple(layers))
        means, squares = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
        updates = max(_EPOCHS * rows // _BATCH, _FEWEST_UPDATES)
        for done, first in enumerate(rng.integers(max(rows - _BATCH, 1), size=updates).tolist(), 1):
            batch = np.s_[..., first : first + _BATCH]
            gradients = network.gradients(
                inputs[batch], terms[batch], targets[batch], weights[batch]
            )
            rate = _RATE * min(done / _WARM_UP, 1) * float(1 + np.cos(np.pi * done / updates)) / 2
            for layer, gradient, mean, square in zip(
                layers, gradients, means, squares, strict=True
            ):
                mean += 0.1 * (gradient - mean)
                square += 0.01 * (gradient * gradient - square)
                step = mean / (np.sqrt(square / (1 - 0.99**done)) + 1e-8)
                layer -= rate * (step + _WEIGHT_DECAY * layer)
        return network

    def predict(self, inputs: Floats, terms: Floats) -> Floats:
        return _weighted(terms, self._activations(inputs)[-1])

    def gradients(
        self, inputs: Floats, terms: Floats, targets: Floats, weights: Floats
    ) -> list[Floats]:
        """For each layer, the gradient of half the weighted squared error, averaged over rows."""
        *below, coefficients = self._activations(inputs)
        error = (_weighted(terms, coefficients) - targets) * weights / inputs.shape[1]
        signal, gradients = (error * terms).reshape(coefficients.shape), []
        for layer, given in zip(self.layers[::-1], below[::-1], strict=True):
            gradients.append(np.column_stack([signal @ given.T, signal.sum(axis=1)]))
            if given is not below[0]:
                signal = (layer[:, :-1].T @ signal) * (given > 0)
        return gradients[::-1]

    def _activations(self, inputs: Floats) -> list[Floats]:
        standard = inputs - self.center
        standard /= self.scale
        values: list[Floats] = [standard.clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS, out=standard)]
        for layer in self.layers:
            units = layer[:, :-1] @ values[-1]
            units += layer[:, -1:]
            values.append(units if layer is self.layers[-1] else units.clip(0, np.inf, out=units))
        return values


def _weighted(terms: Floats, coefficients: Floats) -> Floats:
    total: Floats = np.einsum("kln,kln->ln", coefficients.reshape(terms.shape), terms)
    return total

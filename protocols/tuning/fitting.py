"""Least squares for many neurons, each with parameters of its own."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import least_squares

from instruments.aer.words import Array

_GROUP = 8
_NUDGE = 1e-5
_POOR = 3.0  # Mean square of the weighted residuals.
_FARTHEST = 8.0  # In prior widths.

# Weighted residuals [..., neuron, observation] from parameters [..., neuron, parameter].
Residuals = Callable[[Array, slice], Array]


class Fitted(NamedTuple):
    parameters: Array
    covariance: Array
    """Widened if the residuals are larger than their weights promise."""
    poor: bool
    """Most neurons' residuals are far larger than that."""

    def estimate(self, quantity: Callable[[Array], Array]) -> tuple[Array, Array]:
        """A function of the parameters for each neuron, and its standard error."""
        values = quantity(self.parameters + _nudges(self.parameters.shape[1]))
        slopes = (values[1:] - values[0]).T / _NUDGE
        return values[0], np.sqrt(np.einsum("ni,nij,nj->n", slopes, self.covariance, slopes))


def fit_each(
    residuals: Residuals, observations: Array, prior_widths: Array, restarts: Sequence[Array] = ()
) -> Fitted:
    """Fit parameters that are nominally 0 to neurons that have so many `observations`.

    The priors only hold the parameters that a neuron's data leave open. A poor fit is tried again
    from each of `restarts`.
    """
    freedom = np.maximum(observations - len(prior_widths), 1)
    parts = []
    for first in range(0, len(observations), _GROUP):
        group = slice(first, first + _GROUP)
        neurons = len(observations[group])
        best = _fit_group(residuals, group, np.zeros((neurons, len(prior_widths))), prior_widths)
        for start in restarts:
            if (poor := best[2] > _POOR * freedom[group]).any():
                starts = np.where(poor[:, None], start, best[0])
                again = _fit_group(residuals, group, starts, prior_widths)
                better = again[2] < best[2]
                for kept, found in zip(best, again, strict=True):
                    kept[better] = found[better]
        parts.append(best)
    parameters, covariance, squares = (np.concatenate(each) for each in zip(*parts, strict=True))
    typical = np.median(squares / freedom)
    excess = np.maximum(typical, squares / freedom / 2).clip(1)
    return Fitted(parameters, covariance * excess[:, None, None], bool(typical > _POOR))


def _fit_group(
    residuals: Residuals, group: slice, starts: Array, widths: Array
) -> tuple[Array, Array, Array]:
    neurons = len(starts)

    def with_priors(parameters: Array) -> Array:
        return np.concatenate([residuals(parameters, group), parameters / widths], -1)

    def slopes(flat: Array) -> Array:
        """[neuron, residual, parameter], from one call of the model."""
        values = with_priors(flat.reshape(neurons, -1) + _nudges(len(widths)))
        differences: Array = (values[1:] - values[0]) / _NUDGE
        return np.moveaxis(differences, 0, -1)

    limit = _FARTHEST * np.tile(widths, neurons)
    solution = least_squares(
        lambda flat: with_priors(flat.reshape(neurons, -1)).reshape(-1),
        starts.reshape(-1),
        lambda flat: block_diag(*slopes(flat)),
        bounds=(-limit, limit),
        x_scale=limit / _FARTHEST / 4,
        ftol=1e-4,
        max_nfev=60,
    )
    jacobian = slopes(solution.x)
    covariance = np.linalg.inv(jacobian.swapaxes(1, 2) @ jacobian)
    misfit = solution.fun.reshape(neurons, -1)[:, : -len(widths)]
    return solution.x.reshape(neurons, -1), covariance, (misfit**2).sum(1)


def _nudges(parameters: int) -> Array:
    """No change, and then a small one in each parameter, for all neurons at once."""
    nudges: Array = _NUDGE * np.vstack([np.zeros(parameters), np.eye(parameters)])[:, None]
    return nudges

"""A saddlepoint test for a score that a few events can decide. It knows arrays alone.

The score is U = Σ_i a_i (N_i - m_i) + Z, where the counts N_i are Poisson with the means m_i, and Z is normal.
Its cumulant function is

    K(t) = Σ_i m_i (exp(tᵀa_i) - 1 - tᵀa_i) + tᵀ Var(Z) t / 2.

For a counting process with the compensator m_i, exp(tᵀU - K(t)) has mean 1, so K serves although m_i is itself random.
The deviance 2 max_t (tᵀU - K(t)) is then close to chi-squared far into the tails, where U² / Var(U) is not.
"""

from typing import NamedTuple

import numpy as np

from drcox._types import Array

_MOST_STEPS, _MOST_HALVINGS, _TOLERANCE = 200, 50, 1e-13
# No step raises a count's tilted mean, if that is above its own, by more than e to this power.
_LONGEST_STEP = 3.0


class PoissonScore(NamedTuple):
    """The distribution of U."""

    jumps: Array
    """a, as counts × terms."""
    means: Array
    """m, all positive."""
    normal_variance: Array
    """Terms × terms."""

    def variance(self, tilt: Array | float = 1.0) -> Array:
        """With each mean multiplied by `tilt`."""
        return np.asarray(np.einsum("i,ij,ik->jk", self.means * tilt, self.jumps, self.jumps) + self.normal_variance)

    def _exponents(self, t: Array) -> Array:
        return np.asarray(np.einsum("ij,j->i", self.jumps, t))

    def _cumulant(self, t: Array) -> float:
        exponents = self._exponents(t)
        return float((self.means * (np.expm1(exponents) - exponents)).sum() + t @ self.normal_variance @ t / 2)

    def deviance(self, score: Array) -> float:
        """By Newton's method, on a function that is concave."""
        t, height = np.zeros(len(score)), 0.0
        for _ in range(_MOST_STEPS):
            exponents = self._exponents(t)
            excess = np.expm1(exponents)
            slope = score - np.einsum("i,ij->j", self.means * excess, self.jumps) - self.normal_variance @ t
            step = np.linalg.lstsq(self.variance(1 + excess), slope, rcond=None)[0]
            if slope @ step <= _TOLERANCE * height:
                break
            step /= np.max(self._exponents(step) / (_LONGEST_STEP - np.minimum(exponents, 0)), initial=1.0)
            for _ in range(_MOST_HALVINGS):
                if (higher := (t + step) @ score - self._cumulant(t + step)) > height:
                    break
                step /= 2
            else:
                break
            t, height = t + step, float(higher)
        return 2 * height

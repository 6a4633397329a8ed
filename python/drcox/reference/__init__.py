"""The estimator in plain NumPy, straight from the formulas: the oracle for the Rust core.

It shares no code with the rest of drcox, holds several rows × times arrays, and checks nothing.
`times` ascends and contains every observed time. Curves are P(· > t), as rows × times.
"""

from drcox.reference.causes import aalen_johansen, cause_processes, subdistribution_risk_sets
from drcox.reference.episodes import Episodes, chained_curves, curves_at_moments, curves_since_entry, episode_processes
from drcox.reference.equation import Fit, fit, score
from drcox.reference.screening import ScoreTests, screen
from drcox.reference.shifted import shifted_episode_processes, shifted_processes
from drcox.reference.subjects import arm_curve, processes, stabilizing_weights, with_propensity

__all__ = [
    "Episodes",
    "Fit",
    "ScoreTests",
    "aalen_johansen",
    "arm_curve",
    "cause_processes",
    "chained_curves",
    "curves_at_moments",
    "curves_since_entry",
    "episode_processes",
    "fit",
    "processes",
    "score",
    "screen",
    "shifted_episode_processes",
    "shifted_processes",
    "stabilizing_weights",
    "subdistribution_risk_sets",
    "with_propensity",
]

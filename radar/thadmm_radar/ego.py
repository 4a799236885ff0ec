"""The radar's own velocity, from the radial speeds of one frame's points.

A still point in the direction `d` has the radial speed `-d . v` (Kellner and others, "Instantaneous
ego-motion estimation using Doppler radar", 2013). The start is the least median of squares over
triples of points (Rousseeuw, 1984), which needs no threshold, so that it suits any Doppler
resolution. Least squares under Tukey's biweight then refines it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from thadmm_radar.points import Points

Reals = NDArray[np.float64]

# With half of the points moving, all of 64 triples hold a mover in (7/8)^64 = 0.02% of the frames.
_TRIPLES = np.random.default_rng(0).random((64, 3))
# Any three points fit some velocity, so two more must agree with it.
_FEWEST_STILL = 5
# Of azimuth and elevation, both chosen. Points in a narrower sector may all be one person at 2 m.
# By chance, a hundred level points with error bars of 10 degrees span about 3 beyond those bars.
_LEAST_SPANS = np.radians([15, 4])
# Tukey's usual cut-off in standard deviations, and a normal variable's over its median size.
_BIWEIGHT_CUTOFF, _STD_PER_MEDIAN = 4.685, 1.4826
_REFINEMENTS = 2  # Chosen: the start already lies within the points' scatter.
# No radial speed is taken to be better known, and no point that is slower is said to move. Chosen as
# 1% and 50% of a Doppler bin of 0.1 m/s, which is usual indoors.
_LEAST_STD_MPS, _SLOWEST_MOVER_MPS = 0.001, 0.05
# If the speeds scatter more about the fit, no majority stands still: a speed, plus a share of the
# radar's. Simulated rooms, with 16 to 64 loops, stay under half of this.
_MOST_SCATTER_MPS, _MOST_SCATTER_SHARE = 0.1, 0.05
# Errors in elevation make each part of the velocity too small, which its error bar includes. These
# shares of it were measured in simulated rooms on iwr6843isk, with and without its raised antenna.
_BIAS_SHARES = {3: np.array([0.003, 0.003, 0.2]), 2: np.array([0.01, 0.003])}


@dataclass(frozen=True, eq=False)
class EgoVelocity:
    """The radar's own velocity in one frame. What the points cannot tell is NaN.

    Attributes
    ----------
    velocity_mps, std_mps : ndarray of shape (3,)
        Ahead, to the left and up in the radar's own axes, and the standard deviation of each.
    still : bool ndarray of shape (points,)
        Whose radial speed is that of an object at rest. All False if the velocity is not known.

    Examples
    --------
    >>> import numpy as np
    >>> ego_velocity(Points.at(*np.ones((5, 1)), np.array(["ok"]))).velocity_mps
    array([nan, nan, nan])
    """

    velocity_mps: Reals
    std_mps: Reals
    still: NDArray[np.bool_]

    @property
    def moving(self) -> Reals:
        """For each point 1 if it moves and 0 if not, or NaN if the velocity is not known."""
        return np.where(np.isnan(self.velocity_mps[0]), np.nan, ~self.still)


def ego_velocity(points: Points) -> EgoVelocity:
    """The radar's velocity, and which points move. More than half of them must stand still.

    Parameters
    ----------
    points : Points
        Of one frame, from a `Radar` without `remove_static`. A mount changes nothing here.

    Returns
    -------
    EgoVelocity
        NaN unless five points agree that span 15 degrees of azimuth. The upward part is NaN unless
        their elevations differ too. Without elevations, the radar is taken to move in its own plane.

    Examples
    --------
    >>> import numpy as np
    >>> azimuth_deg, one = np.linspace(-50, 50, 9), np.ones(9)
    >>> speeds = -1.5 * np.cos(np.radians(azimuth_deg))
    >>> speeds[2] = 1.0
    >>> ego = ego_velocity(Points.at(one, speeds, azimuth_deg, np.nan * one, one, np.full(9, "ok")))
    >>> ego.velocity_mps.round(2) + 0, np.flatnonzero(~ego.still)
    (array([1.5, 0. , nan]), array([2]))
    """
    velocity, std = np.full((2, 3), np.nan)
    unknown = EgoVelocity(velocity, std, np.zeros(len(points), np.bool_))
    angles = np.radians([points.azimuth_deg, points.elevation_deg])
    bars = np.radians([points.azimuth_std_deg, points.elevation_std_deg])
    angles[1, np.isnan(angles[1])], bars[~np.isfinite(bars)] = 0, 0
    closing = -points.velocity_mps
    used = np.lexsort((closing, *angles))  # So that the points' order does not matter.
    used = used[np.isfinite(closing + angles[0])[used]]
    if len(used) < _FEWEST_STILL:
        return unknown
    (cos_az, cos_el), (sin_az, sin_el) = np.cos(angles), np.sin(angles)
    # Each point's direction, and how far one error bar in either angle moves it: (3, 3, points).
    vectors = np.array(
        [
            [cos_el * cos_az, cos_el * sin_az, sin_el],
            [-cos_el * sin_az, cos_el * cos_az, 0 * sin_el] * bars[0],
            [-sin_el * cos_az, -sin_el * sin_az, cos_el] * bars[1],
        ]
    )
    axes = 3 if angles[1].any() else 2
    v, v_std, still = _fit(vectors[:, :axes], closing, used)
    if len(agreed := used[still[used]]) < _FEWEST_STILL:
        return unknown
    # What the angles span, beyond their error bars and without the outermost point on either side.
    low, high = np.sort(np.array([angles + 2 * bars, angles - 2 * bars])[..., agreed])
    wide, tall = high[:, -2] - low[:, 1] >= _LEAST_SPANS
    if not wide:
        return unknown
    told = slice(3 if tall else 2)
    velocity[told], std[told] = v[told], np.hypot(v_std, _BIAS_SHARES[axes] * v)[told]
    return EgoVelocity(velocity, std, still)


def _fit(
    vectors: Reals, closing: Reals, used: NDArray[np.intp]
) -> tuple[Reals, Reals, NDArray[np.bool_]]:
    """The velocity that the `used` points give, its error bars, and which of all points agree."""
    d, y, axes = vectors[0][:, used].T, closing[used], vectors.shape[1]
    ridge = 1e-9 * np.eye(axes)  # Points that lie in one plane leave the matrices singular.
    picks = (_TRIPLES * len(y)).astype(np.intp)
    triples = d[picks]
    tries = np.linalg.solve(triples.mT @ triples + ridge, triples.mT @ y[picks, None])[..., 0]
    middle = (len(y) + axes - 1) // 2
    v = tries[np.sort(np.abs(y - tries @ d.T))[:, middle].argmin()]
    to_std = _STD_PER_MEDIAN * (1 + 5 / (len(y) - axes))  # Rousseeuw and Leroy, 1987, chapter 5.
    for _ in range(_REFINEMENTS):
        along, by_azimuth, by_elevation = v @ vectors
        misfit = closing - along
        scatter = max(to_std * np.sort(np.abs(misfit[used]))[middle], _LEAST_STD_MPS)
        variance = scatter**2 + by_azimuth**2 + by_elevation**2
        weights = np.maximum(1 - misfit**2 / (_BIWEIGHT_CUTOFF**2 * variance), 0) ** 2 / variance
        weighted = d.T * weights[used]
        covariance = np.linalg.inv(weighted @ d + ridge)
        v = covariance @ (weighted @ y)
    still = np.abs(closing - v @ vectors[0]) < np.maximum(3 * np.sqrt(variance), _SLOWEST_MOVER_MPS)
    still &= scatter < _MOST_SCATTER_MPS + _MOST_SCATTER_SHARE * np.hypot(*v[:2])
    return v, np.sqrt(np.abs(covariance.diagonal())), still

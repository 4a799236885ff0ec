"""Learning an array's response from a sweep, and choosing its kind by directions left out of the fit.

Each channel is a ridge regression on its neighbours' plane waves and on polynomials of the direction,
in turns with each direction's own amplitude. The ridge and the kind are chosen by cross-validation
(Hastie, Tibshirani and Friedman, "The Elements of Statistical Learning", 2nd edition, sections 3.4
and 7.10). Each fold is fitted anew: ridge regression's closed form for leaving one out would let that
direction's errors hide in the others' amplitudes.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from thadmm.arrays.gains import USUAL_ARRAY_ERROR_DB, Calibration, Validation, decibels
from thadmm.arrays.grid import Grid
from thadmm.arrays.planar import Array, coordinates
from thadmm.arrays.steering import (
    ArrayResponse,
    Complex,
    Floats,
    in_wavelengths,
    plane_waves,
    polynomials,
)
from thadmm.errors import InputError

KINDS = "gains", "coupling", "direction"
# Directions within this span of cosines, some 10 degrees, cannot show errors that change with the angle.
_NARROWEST_SWEEP = 0.17
# With one left out, three directions can tell a channel's own gain from its two neighbours' coupling.
_FEWEST_DIRECTIONS = 4
# Chosen to bound the time: a fit holds channels x directions x unknowns complex numbers.
MOST_CHANNELS, MOST_DIRECTIONS, _NEIGHBOURS = 256, 512, 32
# A coupling matrix counts as singular from this condition number on. Chosen: a sound one is near 1.
MOST_CONDITION = 1e3
# Directions nearer than this in cosines, 0.7 degrees, are merged, or one would vouch for its twin.
_SAME_DIRECTION = 0.012
# The stated error is the one that this share of the directions stays under. Chosen: the usual level.
_COVERED = 0.95
# The polynomials' highest degree, and the size expected of each degree relative to the one before.
# Set on simulated lines of 8 and 12, behind covers whose phase makes up to 1.6 cycles across the field.
MOST_DEGREE, _DECAY = 10, 0.75
# The ridges that are tried: the noise's power over that of a neighbour's coupling, -50 to 20 dB.
_RIDGES = 10.0 ** np.arange(-5, 2.1, 0.5)
# With this momentum, these turns predict within 1 dB of 40 plain ones on such a line of 8.
_TURNS, _MOMENTUM = 12, 0.7
# Directions are left out one by one, or in this many interleaved folds if there are over twice as many.
# Chosen within the 5 to 10 that section 7.10 advises.
_FOLDS = 8
# Rounding there errs by -120 dB, and halves a file.
_DECIMALS = 6
# A richer kind must predict better by this many dB, after this many standard errors are taken off.
# Both were chosen, so that noise seldom wins and a gain too small to matter keeps the simpler file.
_LEAST_GAIN_DB, _STANDARD_ERRORS = 0.5, 2.0
# A full sweep in degrees: its azimuths and elevations to either side, and its widest step. Chosen to
# cover what the boards' antennas see; in simulation, steps of 15 leave 15 dB more than steps of 2.
_WANTED_DEG = 60.0, 20, 5
# A matrix can also fit mirrored angles or exchanged channels, but the search starts from plane waves.
# So gains alone must leave less than this. Simulated coupling of -10 dB leaves -7.5 or less.
_MOST_RESIDUAL_DB = -5.0


@dataclass(frozen=True, eq=False)
class _Fit:
    """One kind's fit to N directions: the terms of `ArrayResponse`, and the live channels' errors."""

    coupling: Complex
    bend: Complex | None
    errors: Complex


def with_response(
    found: Calibration, live: Array, aligned: Complex, cosines: Floats, wanted: str, sign: int
) -> Calibration:
    """`found`, with what the directions tell. `aligned` are the live channels over their gains."""
    heard = aligned.any(axis=1)
    shapes, cosines = _merge_directions(aligned[heard], cosines[heard])
    count, size = len(shapes), found.array.size
    if wide := np.ptp(cosines, axis=0).max() >= _NARROWEST_SWEEP:
        beams = Grid.covering(live, 4).dictionary().conj()
        error = np.quantile(_false_target_shares(live, beams, shapes), _COVERED)
        # The gains were fitted to these directions, and suit a new one less well.
        error_db = decibels(error * (count + 1) / (count - 1))
        found = replace(found, array_error_db=error_db)
    obstacles = {
        f"{_FEWEST_DIRECTIONS} or more directions, not {count}": count < _FEWEST_DIRECTIONS,
        "directions that span over 10 degrees": not wide,
        f"at most {MOST_CHANNELS} channels": size > MOST_CHANNELS,
        "snapshots that agree with their angles; check those, and `mirror`": (
            found.residual_db > _MOST_RESIDUAL_DB
        ),
    }
    if need := next((need for need, missing in obstacles.items() if missing), None):
        if wanted in ("auto", "gains"):
            return found
        raise InputError(f"`response={wanted}` needs {need}")
    alive = np.delete(np.arange(size), found.dead_channels)
    kinds = KINDS if wanted == "auto" else KINDS[: KINDS.index(wanted) + 1]
    fits = {k: _fit_kind(k, in_wavelengths(found.array), alive, shapes, cosines) for k in kinds}
    shares = {kind: _false_target_shares(live, beams, fit.errors) for kind, fit in fits.items()}
    summary = {kind: decibels(np.quantile(values, _COVERED)) for kind, values in shares.items()}
    summary["gains"] = error_db  # The released figure, which estimates the same.
    usable = [kind for kind in kinds if np.linalg.cond(fits[kind].coupling) < MOST_CONDITION]
    chosen = "gains" if wanted == "auto" else wanted
    for kind in usable if wanted == "auto" else ():
        if summary[kind] < summary[chosen] and _clearly_better(shares[kind], shares[chosen]):
            chosen = kind
    if chosen not in ("gains", *usable):
        raise InputError("the snapshots give a singular coupling matrix; use `response=gains`")
    u, w = sign * cosines.T
    angles = np.degrees(np.arcsin(np.clip([u / np.sqrt(1 - w**2 + 1e-30), w], -1, 1))) + 0.0
    errors_db = {kind: 10 * np.log10(values) for kind, values in shares.items()}
    unmeasured_db, fit = max(summary["gains"], USUAL_ARRAY_ERROR_DB), fits[chosen]
    response = ArrayResponse(fit.coupling, fit.bend, cosines, summary[chosen], unmeasured_db)
    return replace(
        found,
        array_response=None if chosen == "gains" else response,
        validation=Validation(angles[0], angles[1], errors_db, summary, _further(live, *angles)),
    )


def _further(live: Array, azimuths: Floats, elevations: Floats) -> tuple[str, ...]:
    """Where the sweep falls short of `_WANTED_DEG`."""
    reach, height, step = _WANTED_DEG
    reach = min(reach, live.fov_deg[1])
    places = np.unique(azimuths.round().clip(-reach, reach)) + 0.0
    ends = (-reach, places[0]), (places[-1], reach)
    wanted = [f"azimuths from {low:.0f} to {high:.0f}" for low, high in ends if high - low > step]
    if (gaps := np.diff(places)).max(initial=0) > step:
        low, high = places[gaps.argmax() :][:2]
        wanted.append(
            f"azimuths in steps of {step} or less, first between {low:.0f} and {high:.0f}"
        )
    if len(live.axes) > 1:
        heights = [side * height for side in (-1, 1) if (side * elevations).max() < height - step]
        wanted += [f"the same azimuths at an elevation of {degrees}" for degrees in heights]
    return tuple(wanted)


def _merge_directions(aligned: Complex, cosines: Floats) -> tuple[Complex, Floats]:
    """One snapshot of unit norm per direction, so that noise is not taken for an error; and those."""
    distinct, which = np.unique(cosines, axis=0, return_inverse=True)
    radius, count = _SAME_DIRECTION, MOST_DIRECTIONS + 1
    while count > MOST_DIRECTIONS:
        groups, count = np.full(len(distinct), -1), 0
        while (free := groups < 0).any() and count <= MOST_DIRECTIONS:
            near = np.linalg.norm(distinct - distinct[free.argmax()], axis=1) < radius
            groups[free & near], count = count, count + 1
        radius *= 1.3
    members = [groups[which.ravel()] == n for n in range(count)]
    shapes = [np.linalg.svd(aligned[rows], full_matrices=False)[2][0] for rows in members]
    return np.array(shapes), np.array([cosines[rows].mean(axis=0) for rows in members])


def _fit_kind(
    kind: str, every: Floats, alive: NDArray[np.intp], shapes: Complex, cosines: Floats
) -> _Fit:
    """`shapes` are snapshots of the channels `alive`, over their gains and their plane waves.

    `every` has all M channels' positions in wavelengths, since a dead receiver's antenna still couples.
    """
    size = len(every)
    gaps = (np.linalg.norm(every[:, None] - every, axis=2) - np.eye(size))[alive]
    neighbours = np.argsort(gaps, axis=1, kind="stable")[:, : 1 if kind == "gains" else _NEIGHBOURS]
    # Coupling falls with the distance. A channel's own gain is all but free.
    expected = 0.5 / np.maximum(np.take_along_axis(gaps, neighbours, 1), 0.5)
    expected[:, 0] = 30
    waves = plane_waves(every, -cosines).T
    design = (waves[neighbours] * waves.conj()[alive, None] * expected[..., None]).mT
    terms = tuple(np.where(np.ptp(cosines, axis=0) < _NARROWEST_SWEEP, 1, MOST_DEGREE + 1))
    degrees = np.indices(terms).sum(axis=0).ravel()
    used = (degrees > 0) & (degrees <= MOST_DEGREE) & (kind == "direction")
    sizes = _DECAY ** degrees[used]
    smooth = polynomials(cosines, terms)[:, used] * sizes
    design = np.concatenate([design, np.broadcast_to(smooth, (len(alive), *smooth.shape))], axis=2)
    fold = np.arange(len(shapes)) % (_FOLDS if len(shapes) > 2 * _FOLDS else len(shapes))
    predicted = np.empty((*shapes.T.shape, len(_RIDGES)), complex)
    for out in fold == np.unique(fold)[:, None]:
        predicted[:, out] = 1 + design[:, out] @ _regress(design[:, ~out], shapes[~out], _RIDGES)
    predicted /= np.linalg.norm(predicted, axis=0)
    errors = shapes.T[..., None] - predicted * np.einsum("mnr,nm->nr", predicted.conj(), shapes)
    best = np.linalg.norm(errors, axis=(0, 1)).argmin()
    solved = _regress(design, shapes, _RIDGES[[best]])[..., 0]
    near, polynomial = np.split(solved, [neighbours.shape[1]], axis=1)
    coupling, bend = np.eye(size, dtype=complex), np.zeros((len(used), size), complex)
    coupling[alive[:, None], neighbours] += near * expected
    bend[np.ix_(used, alive)] = (polynomial * sizes).T
    coupling, bend = coupling.round(_DECIMALS), bend.round(_DECIMALS)
    return _Fit(coupling, bend.reshape(*terms, size) if used.any() else None, errors[..., best].T)


def _regress(design: Complex, shapes: Complex, ridges: Floats) -> Complex:
    """(M, F, ridges): the weights by which 1 + `design` (M, N, F) is proportional to each of `shapes`."""
    u, s, vh = np.linalg.svd(design, full_matrices=False)
    adjoint, s = u.conj().mT.copy(), s[..., None]
    fitted = np.ones((*shapes.T.shape, len(ridges)), complex)
    before = np.einsum("nm,mnr->nr", shapes.conj(), fitted)
    for _ in range(_TURNS):
        best = np.einsum("nm,mnr->nr", shapes.conj(), fitted)
        scales, before = best + _MOMENTUM * (best - before), best
        scales *= np.sqrt(len(design) / np.mean(np.abs(scales) ** 2, axis=0))
        weights = adjoint @ (shapes.T[..., None] * scales - 1) * (s / (s**2 + ridges))
        fitted = 1 + u @ (s * weights)
    return np.asarray(vh.conj().mT @ weights)


def _false_target_shares(live: Array, beams: Complex, errors: Complex) -> Floats:
    """(N,): the highest of the (M, bins) `beams` in each of the (N, M) errors of snapshots of unit energy."""
    # A reflector that stood a little off its stated direction makes no false target.
    basis = np.linalg.qr(np.column_stack([np.ones(live.size), coordinates(live)]))[0]
    spectra = (errors - errors @ basis @ basis.T) @ beams
    return np.asarray(np.abs(spectra).max(axis=1) ** 2 / live.size + 1e-30)


def _clearly_better(richer: Floats, simpler: Floats) -> bool:
    """A paired test of two kinds' `_false_target_shares` on the same directions."""
    gains_db = 10 * np.log10(simpler / richer)
    doubt = _STANDARD_ERRORS * gains_db.std(ddof=1) / math.sqrt(len(gains_db))
    return bool(gains_db.mean() - doubt > _LEAST_GAIN_DB and richer.mean() < simpler.mean())

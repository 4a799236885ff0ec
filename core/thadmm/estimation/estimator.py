"""The estimator. Every call takes one way: check, prepare, start, fit, report."""

import os
import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thadmm.arrays.dead_channels import listed
from thadmm.arrays.gains import NO_FACTS
from thadmm.arrays.linear import LinearArray
from thadmm.arrays.planar import Array, PlanarArray
from thadmm.errors import CalibrationWarning, InputError
from thadmm.estimation.chunks import ThreadPool
from thadmm.estimation.engines import Engine, choose_engine
from thadmm.estimation.fitter import Fitter
from thadmm.estimation.hidden import WITHOUT_LIMIT, hidden_db
from thadmm.estimation.options import DEFAULTS, Options, OptionValues, with_options_help
from thadmm.estimation.results import Estimate, Frame
from thadmm.estimation.snapshots import as_numbers, as_snapshots
from thadmm.models.catalogue import DEFAULT_MODEL, read_model
from thadmm.models.network import Network
from thadmm.models.untrained import Untrained

# Per call of a kernel. Chosen to spread the call's cost, while the spectra, 512 kB, stay in the cache.
_CHUNK_ROWS, _CHUNK_BINS = 256, 256 * 256


class Estimator:
    """One model, ready to run. Make one with `Estimator.load` or `Estimator.for_array`.

    It is safe to share between threads, to use after a fork, and to pickle.

    Attributes
    ----------
    name : str
    array : LinearArray or PlanarArray
    planar : bool
    grid : Grid
        The directions of `spectrum`'s bins.
    max_targets : int
        The most targets that are reported by default.
    engine : {"fused", "onnxruntime"}
        What runs the network: thadmm's own compiled code, or ONNX Runtime.
    network : Network or Untrained
    description : Description

    Examples
    --------
    >>> Estimator.load("iwr6843isk")
    <Estimator 'iwr6843isk': 12 elements, 192 bins>
    """

    def __init__(
        self, network: Network | Untrained, name: str, *, threads: int = 1, engine: Engine = "auto"
    ) -> None:
        if not isinstance(threads, int) or threads < 1:
            raise InputError(f"`threads` must be a whole number, 1 or more, not {threads!r}")
        self.name, self.threads, self.network = name, threads, network
        self.description = network.description
        self.grid = self.description.grid
        self.array = self.grid.array
        self.planar = isinstance(self.array, PlanarArray)
        self.max_targets = self.description.max_targets
        self.engine, initialiser = choose_engine(network, name, engine)
        self.fitter = Fitter(self.description, name, initialiser)
        self.chunk = min(_CHUNK_ROWS, max(16, _CHUNK_BINS // self.grid.size))
        self._pool = ThreadPool(threads)

    @classmethod
    def load(
        cls,
        model: str | os.PathLike[str] = DEFAULT_MODEL,
        *,
        threads: int = 1,
        engine: Engine = "auto",
    ) -> "Estimator":
        """Open a trained model.

        Parameters
        ----------
        model : str or path, default "sla20"
            A name in `SHIPPED_MODELS` or `BOARDS`, or an .onnx file from `thadmm export` or `train`.
        threads : int, default 1
            The threads that share the rows of a batch.
        engine : {"auto", "fused", "onnxruntime"}, default "auto"
            The fused kernel runs the network several times as fast. A model that it cannot run
            goes to ONNX Runtime, with a warning if "fused" was asked for.

        Returns
        -------
        Estimator

        Raises
        ------
        ModelError
            If the model is missing, damaged or of a newer format.

        Examples
        --------
        >>> Estimator.load("ula8").engine
        'fused'
        """
        name, content = read_model(model)
        return cls(Network(content, f"model '{model}'"), name, threads=threads, engine=engine)

    @classmethod
    def for_array(
        cls, array: Array, *, max_targets: int | None = None, threads: int = 1, name: str = "array"
    ) -> "Estimator":
        """An estimator for any array, at once: it starts from plain ADMM, and needs no training.

        Parameters
        ----------
        array : LinearArray or PlanarArray
            In any unit, with `spacing` in wavelengths per that unit.
        max_targets : int, optional
            The most targets to expect. By default, 0.4 per position of a line and 0.3 per position
            of a plane, up to 16.
        threads : int, default 1
        name : str, default "array"
            What messages call it.

        Returns
        -------
        Estimator

        Raises
        ------
        InputError
            If the array has over 1,000 channels, or is too many wavelengths across.

        Examples
        --------
        >>> import thadmm
        >>> array = thadmm.LinearArray([0, 1.9, 7.6, 11.4], spacing=1 / 3.9)  # in mm, at 77 GHz
        >>> snapshot = thadmm.observe_angles(array, [12]).snapshots[0]
        >>> Estimator.for_array(array).estimate(snapshot).angles_deg.round(2)
        array([12.])
        """
        if not isinstance(array, LinearArray | PlanarArray):
            raise InputError(f"for_array takes a LinearArray or a PlanarArray, not {array!r:.60}")
        most = Options.parse(max_targets=max_targets).max_targets
        return cls(Untrained.for_array(array, most), name, threads=threads)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("network", "name", "threads", "engine")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Estimator.__init__(self, **state)

    def __repr__(self) -> str:
        return f"<Estimator '{self.name}': {self.array.size} elements, {self.grid.size} bins>"

    def info(self) -> dict[str, Any]:
        """The array, field of view, resolution and limits, as JSON values."""
        return {"name": self.name, **self.description.summary(), "engine": self.engine}

    @with_options_help
    def estimate(self, snapshot: ArrayLike, **options: Unpack[OptionValues]) -> Estimate:
        """Find the targets in one snapshot.

        Parameters
        ----------
        snapshot : complex array_like of shape (M,)
            One sample per channel, in any unit; or real, of shape (M, 2).
        {options}

        Returns
        -------
        Estimate

        Raises
        ------
        InputError
            If the snapshot has the wrong length or a sample that is not finite, or an option is bad.

        Examples
        --------
        >>> import thadmm
        >>> model = thadmm.Estimator.load("ula8")
        >>> scene = thadmm.observe_angles(model.array, [-20, 15], [1, 0.6], snr_db=40, seed=0)
        >>> found = model.estimate(scene.snapshots[0], noise_power=scene.noise_power[0])
        >>> found.angles_deg.round(), found.status
        (array([-20.,  15.]), 'ok')
        """
        chosen = Options.parse(**options)
        y = as_snapshots(snapshot, self.array.size, self.name, batch=False)
        self._admit(chosen, 1)
        frame = self.fitter.empty_frame(1, chosen)
        self.fitter.fit(y, chosen, chosen.noise_powers, frame, None)
        return frame[0]

    @with_options_help
    def estimate_batch(self, snapshots: ArrayLike, **options: Unpack[OptionValues]) -> Frame:
        """Find the targets in each of many snapshots. A row gives what it would give alone.

        Parameters
        ----------
        snapshots : complex array_like of shape (B, M)
            Or real, of shape (B, M, 2).
        {options}

        Returns
        -------
        Frame

        Raises
        ------
        InputError
            As `estimate` does; the message names the first bad row.

        Examples
        --------
        >>> import thadmm
        >>> model = thadmm.Estimator.load("ula16")
        >>> scenes = thadmm.simulate(model.array, 3, targets=1, snr_db=20, seed=0)
        >>> model.estimate_batch(scenes.snapshots, noise_power=scenes.noise_power).counts
        array([1, 1, 1])
        """
        chosen = Options.parse(**options)
        y = as_snapshots(snapshots, self.array.size, self.name, batch=True)
        self._admit(chosen, len(y))
        frame = self.fitter.empty_frame(len(y), chosen)
        self.estimate_into(y, chosen, frame)
        return frame

    def empty_frame(self, size: int, options: Options = DEFAULTS) -> Frame:
        """Room for the results of `size` snapshots under these `options`, for `estimate_into`."""
        self.check(options)
        return self.fitter.empty_frame(size, options)

    def estimate_into(
        self, snapshots: ArrayLike, options: Options, out: Frame, first_row: int = 0
    ) -> None:
        """`estimate_batch` on `snapshots` (B, M), written into `out`, a frame from `empty_frame`.

        They may be the part of a longer batch that begins at `first_row`. A `noise_power` per row
        in the `options` is that of the whole batch.
        """
        y = as_snapshots(snapshots, self.array.size, self.name, batch=True)
        self.check(options)
        if not isinstance(first_row, int | np.integer) or first_row < 0:
            raise InputError(
                f"`first_row` must be a whole number, 0 or more, not {first_row!r:.60}"
            )
        noise = options.noise_powers
        if len(noise) != 1 and len(noise) < first_row + len(y):
            options.check_rows(first_row + len(y))
        frame = self.fitter.room_in(out, len(y))

        def work(rows: slice) -> None:
            levels = noise if len(noise) == 1 else noise[first_row:][rows]
            self.fitter.fit(y[rows], options, levels, frame[rows], first_row + rows.start)

        self._pool.run(work, len(y), self.chunk)
        if frame is not out:
            for name, values in vars(frame).items():
                getattr(out, name)[: len(y)] = values

    def estimate_each(self, snapshots: NDArray[Any], options: Sequence[Options]) -> list[Estimate]:
        """`estimate` on each of the `snapshots` (B, M), with its own entry of the B `options`."""
        y = as_snapshots(snapshots, self.array.size, self.name, batch=True)
        options = list(options) if np.iterable(options) else []
        if len(options) != len(y):
            raise InputError(
                f"estimate_each needs a list with one Options for each of the {len(y):,} "
                "snapshots; estimate_batch takes one set of options for all"
            )
        groups: dict[object, list[int]] = defaultdict(list)
        for row, chosen in enumerate(options):
            groups[self.fitter.plan(chosen)].append(row)
            chosen.check_rows(1)
        found: dict[int, Estimate] = {}
        for rows in groups.values():
            chosen = options[rows[0]]
            frame, noise = self.fitter.empty_frame(len(rows), chosen), chosen.noise_powers
            if chosen.noise_power is not None:
                noise = np.concatenate([options[row].noise_powers for row in rows])
            whole = len(groups) == 1
            self.fitter.fit(
                y if whole else y[rows], chosen, noise, frame, 0 if whole and len(y) > 1 else None
            )
            found.update(zip(rows, frame, strict=True))
        return [found[row] for row in range(len(y))]

    def hidden_db(
        self, snapshots: ArrayLike, options: Options, found: Frame, first_row: int = 0
    ) -> NDArray[np.float64]:
        """What `array_error_db` kept out of the frame `found`, although it is well over the noise.

        The `snapshots` (B, M) are fitted again without that limit, with `options` and `first_row` as
        for `estimate_into`. Each row gives the share of its energy, in dB, in a further target; or NaN.
        """
        if not (options.refine and self.fitter.plan(options).array_error):
            return np.full(len(found), np.nan)
        options = replace(options, **WITHOUT_LIMIT)
        again = self.empty_frame(len(found), options)
        self.estimate_into(snapshots, options, again, first_row)
        return hidden_db(found, again)

    def spectrum(
        self,
        snapshots: ArrayLike,
        *,
        calibration: ArrayLike | os.PathLike[str] | None = None,
        ignore_channels: Iterable[int] | None = None,
    ) -> NDArray[np.complex64]:
        """The network's sparse spectrum, in the input's units.

        Parameters
        ----------
        snapshots : complex array_like of shape (M,) or (B, M)
        calibration, ignore_channels : optional
            As for `estimate`. The network sees an ignored channel as zero.

        Returns
        -------
        complex64 ndarray of shape (N,) or (B, N)
            Bin n lies at `grid.angles_deg[n]` and, on a plane, `grid.elevations_deg[n]`;
            `reshape(grid.shape)` makes a picture of it.

        Examples
        --------
        >>> model = Estimator.load("ula8")
        >>> float(model.grid.angles_deg[abs(model.spectrum([1] * 8)).argmax()])
        0.0
        """
        options = Options.parse(calibration=calibration, ignore_channels=ignore_channels)
        return self.spectrum_with(snapshots, options)

    def spectrum_with(self, snapshots: ArrayLike, options: Options) -> NDArray[np.complex64]:
        """`spectrum` of the `snapshots`, with `options` from `Options.parse`."""
        values = as_numbers(snapshots)
        batch = values.ndim != 1
        y = as_snapshots(values, self.array.size, self.name, batch=batch)
        self.check(options)
        spectra = np.empty((len(y), self.grid.size), dtype=np.complex64)

        def work(rows: slice) -> None:
            unit, norms = self.fitter.unit_spectra(y[rows], options, rows.start if batch else None)
            if norms.max() > 1e37:
                raise InputError(
                    "the spectrum does not fit a float32; scale the snapshots towards 1"
                )
            scales = norms.astype(np.float32)[:, None]
            np.multiply(unit.view(np.float32), scales, out=spectra[rows].view(np.float32))

        self._pool.run(work, len(y), self.chunk)
        return spectra if batch else spectra[0]

    def beamformer(
        self, snapshots: ArrayLike, options: Options = DEFAULTS
    ) -> NDArray[np.complex128]:
        """What an FFT shows on `grid`: `snapshots` (B, M) give (B, N), calibrated by `options`."""
        planned = self.fitter.plan(options)
        y = as_snapshots(snapshots, self.array.size, self.name, batch=True)
        y = y[:, planned.live] / planned.divisors[planned.live]
        return np.asarray(y @ self.grid.dictionary()[planned.live].conj() / len(planned.live))

    def bin_angles(
        self, options: Options = DEFAULTS
    ) -> tuple[NDArray[np.float64], NDArray[np.float64] | None]:
        """Each bin's angle and elevation (None on a line) in degrees, under these `options`."""
        array = self.array.with_spacing(options.spacing or self.array.spacing)
        f = -self.grid.frequencies if options.mirror else self.grid.frequencies
        return array.angles_deg(f), array.elevations_deg(f)

    def warm_up(self) -> None:
        """Compile or load the kernels now, so that the first real call is as quick as any."""
        self.estimate(self.array.signs)
        self.spectrum(self.array.signs)

    def check(self, options: Options) -> None:
        """Raise `InputError` for `options` that do not suit this model."""
        self.fitter.plan(options)

    def mismatch(self, options: Options) -> str | None:
        """A sentence if the calibration in `options` was made for other antennas, else None."""
        if options.calibration_facts.made_for(self.array):
            return None
        return (
            f"the calibration was made for other antenna positions than those of model "
            f"'{self.name}', so the angles may be wrong; calibrate with this model"
        )

    def notes(self, options: Options) -> list[str]:
        """What a user should be told about the calibration in `options`."""
        mismatch = self.mismatch(options)
        dead = [n for n in options.calibration_facts.dead_channels if n < self.array.size]
        notes = [mismatch] if mismatch else []
        return [*notes, f"the calibration leaves out {listed(dead)} as dead"] if dead else notes

    def _admit(self, options: Options, rows: int) -> None:
        options.check_rows(rows)
        if options.calibration_facts is not NO_FACTS:
            self.check(options)
            if mismatch := self.mismatch(options):
                warnings.warn(mismatch, CalibrationWarning, stacklevel=3)

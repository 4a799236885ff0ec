"""The estimator: snapshot -> network -> peaks -> fit -> angles."""

import os
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thadmm.errors import InputError
from thadmm.estimation.chunks import Crew
from thadmm.estimation.options import DEFAULTS, Options, OptionValues
from thadmm.estimation.results import Estimate, Frame
from thadmm.estimation.snapshots import as_numbers, as_snapshots, normalise
from thadmm.fit.fitter import Fitter
from thadmm.fit.rows import scale_rows
from thadmm.models.catalogue import DEFAULT_MODEL, read_model
from thadmm.models.network import Network

# Per run of the network: enough to spread the cost per node, few enough to stay in the cache.
_CHUNK_ROWS, _CHUNK_BINS = 256, 256 * 256


class Estimator:
    """One model, ready to run. Safe to share between threads."""

    def __init__(self, network: Network, name: str, *, threads: int = 1) -> None:
        """Use `Estimator.load`."""
        if not isinstance(threads, int) or threads < 1:
            raise InputError(f"threads must be a whole number, 1 or more, not {threads!r}")
        self.name = name
        self.threads = threads
        self.network = network
        self.description = network.description
        self.grid = self.description.grid
        self.array = self.grid.array
        self.max_targets = self.description.max_targets
        self.fitter = Fitter(self.grid, self.max_targets)
        self.chunk = min(_CHUNK_ROWS, max(16, _CHUNK_BINS // self.grid.size))
        self._crew = Crew(threads)

    @classmethod
    def load(
        cls, model: str | os.PathLike[str] = DEFAULT_MODEL, *, threads: int = 1
    ) -> "Estimator":
        """Open a shipped model by name, or an .onnx file. `threads` share the rows of a batch."""
        name, content = read_model(model)
        return cls(Network(content, f"model '{model}'"), name, threads=threads)

    def __repr__(self) -> str:
        return f"<Estimator '{self.name}': {self.array.size} elements, {self.grid.size} bins>"

    def info(self) -> dict[str, Any]:
        """The array, field of view, resolution and limits, as JSON values."""
        return {"name": self.name, **self.description.summary()}

    def estimate(self, snapshot: ArrayLike, **options: Unpack[OptionValues]) -> Estimate:
        """The targets in one complex (M,) snapshot."""
        chosen = Options.parse(**options)
        y = as_snapshots(snapshot, self.array.size, self.name, batch=False)
        frame = self.fitter.empty_frame(1, chosen)
        self._estimate_rows(y, chosen, frame, None)
        return frame[0]

    def estimate_batch(self, snapshots: ArrayLike, **options: Unpack[OptionValues]) -> Frame:
        """The targets in each row of complex (B, M) snapshots."""
        chosen = Options.parse(**options)
        y = as_snapshots(snapshots, self.array.size, self.name, batch=True)
        frame = self.fitter.empty_frame(len(y), chosen)
        self.estimate_into(y, chosen, frame)
        return frame

    def estimate_into(
        self, snapshots: ArrayLike, options: Options, out: Frame, first_row: int = 0
    ) -> None:
        """`estimate_batch` on a part of a longer batch; errors count rows from `first_row`."""
        y = as_snapshots(snapshots, self.array.size, self.name, batch=True)
        self.check(options)
        self._crew.run(
            lambda rows: self._estimate_rows(y[rows], options, out[rows], first_row + rows.start),
            len(y),
            self.chunk,
        )

    def estimate_each(self, snapshots: NDArray[Any], options: Sequence[Options]) -> list[Estimate]:
        """Like `estimate` on each row with that row's options, but with one run of the network."""
        y = as_snapshots(snapshots, self.array.size, self.name, batch=True)
        y = self._calibrated(y, DEFAULTS)
        groups: dict[Options, list[int]] = defaultdict(list)
        for row, chosen in enumerate(options):
            groups[chosen].append(row)
        for chosen, rows in groups.items():
            if chosen.calibration is not None:
                y[rows] = self._calibrated(y[rows], chosen)
        unit, norms = normalise(y, 0 if len(y) > 1 else None)
        spectra = self.network.run(unit)
        found: dict[int, Estimate] = {}
        for chosen, rows in groups.items():
            frame = self.fitter.empty_frame(len(rows), chosen)
            pick = rows if len(groups) > 1 else slice(None)
            self.fitter.fit(y[pick], norms[pick], spectra[pick], chosen, frame)
            found.update(zip(rows, frame, strict=True))
        return [found[row] for row in range(len(y))]

    def spectrum(
        self, snapshots: ArrayLike, *, calibration: ArrayLike | os.PathLike[str] | None = None
    ) -> NDArray[np.complex64]:
        """The network's output in the input's units: (B, M) gives (B, N), and (M,) gives (N,).

        Bin n lies at `grid.angles_deg[n]`. The result is complex64, like the graph's.
        """
        chosen = DEFAULTS if calibration is None else Options.parse(calibration=calibration)
        values = as_numbers(snapshots)
        batch = values.ndim != 1
        y = as_snapshots(values, self.array.size, self.name, batch=batch)
        spectra = np.empty((len(y), self.grid.size), dtype=np.complex64)

        def work(rows: slice) -> None:
            unit, norms = normalise(
                self._calibrated(y[rows], chosen), rows.start if batch else None
            )
            if not scale_rows(self.network.run(unit), norms, spectra[rows]):
                raise InputError(
                    "the spectrum does not fit a float32; scale the snapshots towards 1"
                )

        self._crew.run(work, len(y), self.chunk)
        return spectra if batch else spectra[0]

    def beamformer(
        self, snapshots: ArrayLike, options: Options = DEFAULTS
    ) -> NDArray[np.complex128]:
        """A^H y / M on the same grid, (B, M) to (B, N): what a plain FFT would show."""
        y = self._calibrated(
            as_snapshots(snapshots, self.array.size, self.name, batch=True), options
        )
        return np.asarray(y @ self.grid.dictionary().conj() / self.array.size)

    def warm_up(self) -> None:
        """Compile or load the kernels now, so that the first real call is as quick as any."""
        snapshot = self.array.steering(0.0)
        self.estimate(snapshot)
        self.spectrum(snapshot)

    def check(self, options: Options) -> None:
        """Refuse options that do not suit this model."""
        if options.calibration is not None and len(options.calibration) != self.array.size:
            raise InputError(
                f"calibration has {len(options.calibration)} gains but model '{self.name}' has "
                f"{self.array.size} elements; calibrate with this model"
            )

    def _calibrated(self, y: NDArray[Any], options: Options) -> NDArray[np.complex128]:
        # Always a copy: a read-only or unaligned array would have the kernels compiled anew.
        rows = np.array(y, dtype=np.complex128, order="C")
        if options.calibration is not None:
            self.check(options)
            with np.errstate(all="ignore"):  # `normalise` reports what is not finite.
                rows /= options.calibration
        return rows

    def _estimate_rows(
        self, y: NDArray[Any], options: Options, out: Frame, first_row: int | None
    ) -> None:
        y = self._calibrated(y, options)
        unit, norms = normalise(y, first_row)
        self.fitter.fit(y, norms, self.network.run(unit), options, out)

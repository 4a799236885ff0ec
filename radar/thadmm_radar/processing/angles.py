"""What the stages need of an angle estimator, and a service in the place of a local one."""

from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thadmm import InputError
from thadmm_radar.antennas import Antennas

# A service before version 0.3.0 refuses this option. Without it, a room takes longer.
_NEWER_OPTION = "max_evaluations"


class Fits(Protocol):
    """The targets of B cells: the fields that `thadmm.Frame` and the SDK's `Frame` both have.

    Examples
    --------
    >>> import thadmm
    >>> fits: Fits = thadmm.Estimator.load("ula8").estimate_batch([[1] * 8])
    """

    @property
    def counts(self) -> NDArray[np.int64]:
        """(B,): the number of targets."""

    @property
    def angles_deg(self) -> NDArray[np.float64]:
        """(B, K): their azimuths, padded with NaN."""

    @property
    def std_deg(self) -> NDArray[np.float64]:
        """(B, K): the error bars of those."""

    @property
    def elevations_deg(self) -> NDArray[np.float64] | None:
        """(B, K), or None on a linear array."""

    @property
    def elevation_std_deg(self) -> NDArray[np.float64] | None:
        """The error bars of those."""

    @property
    def amplitudes(self) -> NDArray[np.complex128]:
        """(B, K): strongest first."""

    @property
    def residual_db(self) -> NDArray[np.float64]:
        """(B,): the share of the energy that is left."""

    @property
    def status(self) -> NDArray[np.str_]:
        """(B,): such as "ok" or "crowded"."""


class Service(Protocol):
    """What `Radar` needs of its `client`. A `thadmm_client.Client` has it.

    Examples
    --------
    >>> from thadmm_client import Client
    >>> from thadmm_radar import Radar, Target, example_profile, simulate_frames
    >>> profile = example_profile("iwr6843isk")
    >>> with Client("http://127.0.0.1:8000") as client:
    ...     len(Radar(profile, client=client).points(next(simulate_frames(profile, [Target(4.0)]))))
    1
    """

    def estimate_batch(self, snapshots: ArrayLike, **options: Any) -> Fits:
        """The `Frame` of the complex (B, M) `snapshots`; the options include `model`."""


class ServedModel:
    """The model that a service has for these antennas."""

    def __init__(self, client: Service, antennas: Antennas) -> None:
        if antennas.model is None:
            raise InputError(
                f"a service has no model for the antennas of {antennas.board.name}; "
                "estimate the angles here, without `url` or a client"
            )
        self._client, self._antennas, self._unknown = client, antennas, ""

    def estimate(self, snapshots: ArrayLike, calibrated: bool, options: dict[str, Any]) -> Fits:
        """Snapshots that are `calibrated` already are spared the service's own calibration."""
        if self._listed.get("calibrated") and calibrated:
            options = {"calibration": np.ones(self._antennas.board_size, complex)} | options
        options = {name: value for name, value in options.items() if name != self._unknown}
        try:
            return self._client.estimate_batch(snapshots, model=self._antennas.model, **options)
        except Exception as error:  # The client's own kind, which may be anything.
            if _NEWER_OPTION not in options or _NEWER_OPTION not in str(error):
                raise
        self._unknown = _NEWER_OPTION
        return self.estimate(snapshots, calibrated, options)

    @cached_property
    def _listed(self) -> dict[str, Any]:
        """What the service lists of the model, if the client can ask for that."""
        if not (listing := getattr(self._client, "models", None)):
            return {}
        name, board = self._antennas.model, self._antennas.board
        for model in listing():
            if model["name"] == name and np.array_equal(model["positions"], board.array.positions):
                return dict(model)
        raise InputError(
            f"the service has no model '{name}' with the antennas of {board.name}; "
            "upgrade it, or estimate the angles here, without `url` or a client"
        )

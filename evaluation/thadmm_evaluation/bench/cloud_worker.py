"""Runs mmwcore or xwr in a Python that has them, so it imports nothing from this project.

    python cloud_worker.py PEER LOOPS SAMPLES

It first prints the peer's version. Each line is then a JSON list: the settings, a file of an
IWR6843ISK's words, a frame's number, and whether to answer with its points. A point is its range
and velocity in bins, and the parts of its direction that are to the left and up.
"""

import json
import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module, metadata
from typing import Any

import numpy as np
from numpy.typing import NDArray

Chain = Callable[[NDArray[np.int16]], NDArray[Any]]

_TX, _RX = 3, 4
_GUARD = 2  # A Hann window's main lobe.


def mmwcore(
    loops: int,
    samples: int,
    threshold: float,
    training: int,
    taper: bool,
    bins: int,
    grouped: bool,
    cfar: str,
) -> Chain:
    """Its own recipe for this board: CFAR, peak grouping if asked, and an FFT for each angle."""
    core, dsp, presets = (import_module(f"mmwcore.{name}") for name in ("core", "dsp", "config"))
    profile = presets.iwr6843_profile(num_adc_samples=samples, num_chirps_per_tx=loops)
    line = core.CFAR1DSpec(training, _GUARD, threshold, core.CFARMode.SO, cyclic=True)
    detectors = {
        "range": core.RangeDopplerCFARSpec(line),
        "both": core.RangeDopplerCFARSpec(line, line),
        "ring": core.CFARDetectionSpec(training // 4, _GUARD, threshold**0.5, "sum"),
    }
    recipe = presets.iwr6843_isk_3d_cfar_point_cloud_pipeline(
        detectors[cfar],
        core.PeakGroupingSpec() if grouped else None,
        profile,
        adc_layout=core.ADCComplexLayout.GROUP2_I_THEN_Q,
        angle_window=core.FFTWindow.HANN if taper else core.FFTWindow.NONE,
        angle_n_fft=bins,
        tx_order=(0, 1, 2),
    )

    def chain(words: NDArray[np.int16]) -> NDArray[Any]:
        x, y, z, velocity = dsp.point_cloud(words, recipe).points[:, :4].T
        reach = np.sqrt(x**2 + y**2 + z**2) + 1e-9
        bins = reach / profile.range_resolution_m, velocity / profile.velocity_resolution_mps
        return np.column_stack([*bins, -x / reach, z / reach])

    return chain


def xwr(
    loops: int, samples: int, threshold: float, training: int, taper: bool, bins: int, grouped: bool
) -> Chain:
    """Its FFTs, CFAR and angles, with three steps that it leaves to its user.

    They are peak grouping, the phase between TDM slots, and angles for the detected cells alone.
    """
    rsp, ndimage = import_module("xwr.rsp.numpy"), import_module("scipy.ndimage")
    unpack = import_module("xwr.rsp").iq_from_iiqq
    board = rsp.AWR1843Boost(  # The same layout.
        window={"range": True, "doppler": True, "azimuth": taper},
        size={"azimuth": bins, "elevation": bins // 4},
    )
    detector = rsp.CACFAR((_GUARD, _GUARD), (training // 4,) * 2, threshold, (2, 2))
    cloud = rsp.PointCloud()

    def chain(words: NDArray[np.int16]) -> NDArray[Any]:
        spectra = board.doppler_range(unpack(words.reshape(1, loops, _TX, _RX, -1), True))
        found = detector(np.abs(spectra))
        kept, signal = found.mask[0], found.signal[0]
        if grouped:
            kept = kept & (signal == ndimage.maximum_filter(signal, 3, mode="wrap"))
        ranges, dopplers = np.nonzero(kept)
        speeds, count = dopplers - loops // 2, len(ranges)
        turns = np.exp(-2j * np.pi * np.outer(speeds, np.arange(_TX)) / (_TX * loops))
        # FFTW plans each new shape, so the number of cells is rounded up.
        cells = np.zeros((1, count + 16 - count % 16, _TX, _RX, 1), np.complex64)
        cells[0, :count, ..., 0] = spectra[0, dopplers, :, :, ranges] * turns[..., None]
        beams = np.abs(board.elevation_azimuth(cells)).transpose(0, 4, 1, 2, 3)
        up, right = (2 * cloud.aoa(beams)[0, 0, :count] / beams.shape[-2:] - 1).T
        return np.column_stack([ranges, speeds, -right, up])

    return chain


def main(peer: str, *shape: str) -> None:
    """Answer until standard input ends."""
    loops, samples = map(int, shape)
    chains: dict[str, Callable[..., Chain]] = {"mmwcore": mmwcore, "xwr": xwr}
    size, chain_for = 2 * loops * _TX * _RX * samples, cache(chains[peer])
    print(metadata.version(peer), flush=True)
    for line in sys.stdin:
        settings, path, frame, wanted = json.loads(line)
        words = np.fromfile(path, "<i2", size, offset=2 * size * frame)
        points = chain_for(loops, samples, *settings)(words)
        print(json.dumps(points.tolist() if wanted else []), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

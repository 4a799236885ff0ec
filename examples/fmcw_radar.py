"""From an FMCW MIMO radar's data cube to targets seen from above, with angles from the service.

Start `thadmm serve`, then run: python examples/fmcw_radar.py -o targets.png
Needs thadmm-client, and matplotlib for the plot.
"""

import argparse
import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm_client import Client

# A 77 GHz radar whose three transmitters take turns; with four receivers they make `ula12`.
WAVELENGTH_M = 3e8 / 77e9
RANGE_BIN_M = 0.2
CHIRP_S = 25e-6
LOOPS, TX, RX, SAMPLES = 64, 3, 4, 256

# Range (m), speed away from the radar (m/s), angle (degrees), amplitude. The last two share a
# range-Doppler cell, and are closer than the array's beam is wide.
TARGETS = np.array(
    [
        [9.0, -4.0, -35.0, 1.0],
        [17.4, 9.5, 20.0, 0.7],
        [24.2, 0.0, 48.0, 0.6],
        [32.0, -7.0, -8.0, 0.6],
        [32.0, -7.0, -1.0, 0.6],
    ]
)


def simulate_cube(seed: int = 0) -> NDArray[np.complex128]:
    """ADC samples (loop, transmitter, receiver, sample), with noise stronger than any target."""
    rng = np.random.default_rng(seed)
    loop, tx, rx, sample = np.ogrid[:LOOPS, :TX, :RX, :SAMPLES]
    cube = 1.5 * rng.standard_normal((LOOPS, TX, RX, 2 * SAMPLES)).view(np.complex128)
    for range_m, speed, angle_deg, amplitude in TARGETS:
        beat = range_m / RANGE_BIN_M * sample / SAMPLES
        doppler = 2 * speed / WAVELENGTH_M * (loop * TX + tx) * CHIRP_S
        across = -0.5 * (tx * RX + rx) * np.sin(np.radians(angle_deg))
        cube += amplitude * np.exp(2j * np.pi * (beat + doppler + across + rng.random()))
    return cube


def range_doppler(cube: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """Windowed FFTs over samples and loops: (Doppler, transmitter, receiver, range)."""
    window = np.hanning(LOOPS)[:, None, None, None] * np.hanning(SAMPLES)
    return np.fft.fftn(cube * window, axes=(0, 3))


def cfar(power: NDArray[np.float64], factor: float = 5.0) -> tuple[NDArray[Any], ...]:
    """Local maxima that stand `factor` over the mean of a ring of cells around them."""
    offsets = list(itertools.product(range(-6, 7), repeat=2))

    def around(nearest: int, furthest: int) -> list[NDArray[np.float64]]:
        return [
            np.roll(power, at, (0, 1)) for at in offsets if nearest <= max(map(abs, at)) <= furthest
        ]

    return np.nonzero(
        (power > factor * np.mean(around(3, 6), axis=0)) & (power > np.max(around(1, 1), axis=0))
    )


def locate(cube: NDArray[np.complex128], client: Client) -> NDArray[np.float64]:
    """A row of x (m), y (m) and speed (m/s) per target."""
    cells = range_doppler(cube)
    doppler_bins, range_bins = cfar(np.sum(np.abs(cells) ** 2, axis=(1, 2)))
    cycles_per_chirp = np.fft.fftfreq(LOOPS)[doppler_bins] / TX
    # A target moves between one transmitter's turn and the next. Left in, that phase bends the array.
    motion = np.exp(2j * np.pi * cycles_per_chirp[:, None, None] * np.arange(TX)[:, None])
    snapshots = (cells[doppler_bins, :, :, range_bins] / motion).reshape(-1, TX * RX)

    frame = client.estimate_batch(snapshots, model="ula12", false_alarm=0.001)

    cell, _ = used = np.nonzero(np.isfinite(frame.angles_deg))
    angles, ranges = np.radians(frame.angles_deg[used]), range_bins[cell] * RANGE_BIN_M
    speeds = cycles_per_chirp[cell] / CHIRP_S * WAVELENGTH_M / 2
    return np.column_stack([ranges * np.sin(angles), ranges * np.cos(angles), speeds])


def plot(found: NDArray[np.float64], path: str) -> None:
    """The scene from above, with the radar at the origin."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 5.5), layout="constrained")
    axis = figure.subplots()
    ranges, angles = TARGETS[:, 0], np.radians(TARGETS[:, 2])
    dots = axis.scatter(
        found[:, 0],
        found[:, 1],
        120,
        found[:, 2],
        cmap="coolwarm",
        vmin=-10,
        vmax=10,
        edgecolors="k",
        label="Found",
    )
    axis.plot(ranges * np.sin(angles), ranges * np.cos(angles), "k+", label="True")
    axis.plot(0, 0, "k^", label="Radar")
    axis.set(xlabel="Across (m)", ylabel="Ahead (m)", xlim=(-22, 22), ylim=(-2, 38), aspect="equal")
    axis.grid(alpha=0.3)
    axis.legend()
    figure.colorbar(dots, label="Speed away from the radar (m/s)")
    figure.savefig(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--url", default="http://127.0.0.1:8000")
    parser.add_argument("-o", "--output", default="targets.png")
    arguments = parser.parse_args()
    with Client(arguments.url) as connection:
        positions = locate(simulate_cube(), connection)
    for x, y, speed in positions:
        print(f"x {x:6.2f} m   y {y:6.2f} m   speed {speed:5.1f} m/s")
    plot(positions, arguments.output)

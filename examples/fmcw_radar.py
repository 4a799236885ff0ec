"""From an FMCW MIMO radar's data cube to targets seen from above, one stage at a time.

Run: python examples/fmcw_radar.py -o targets.png
With --url, a running `thadmm serve` estimates the angles. The picture needs matplotlib.
"""

import argparse

from thadmm_radar import Radar, Target, example_profile, simulate_frames
from thadmm_radar.plots import cloud_figure

# Range (m), velocity away from the radar (m/s), azimuth and elevation (degrees). The second is
# beyond the Doppler span. The last two share a cell, and are closer than the beam is wide.
TARGETS = [
    Target(5.0, -4.0, -35, 10),
    Target(9.4, 9.5, 20, 0),
    Target(12.2, 0.0, 48, -5),
    Target(16.0, -2.0, -10, 0),
    Target(16.0, -2.0, 2, 0),
]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--url")
parser.add_argument("-o", "--output", default="targets.png")
arguments = parser.parse_args()
client = None
if arguments.url:
    from thadmm_client import Client

    client = Client(arguments.url)

profile = example_profile("awr1843boost")  # For your own: read_profile("profile.cfg")
cube = next(simulate_frames(profile, TARGETS))  # For your own: a frame of Capture(...)
radar = Radar(profile, "awr1843boost", client=client)

spectra = radar.spectra(cube)
peaks = radar.detect(spectra)
points = radar.locate(spectra, peaks)

for row in zip(
    points.range_m, points.velocity_mps, points.azimuth_deg, points.elevation_deg, strict=True
):
    print("{:6.2f} m {:6.2f} m/s  azimuth {:6.1f}  elevation {:6.1f}".format(*row))
cloud_figure(profile, spectra, [points]).savefig(arguments.output)

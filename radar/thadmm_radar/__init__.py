"""From the raw capture of an FMCW MIMO radar to a point cloud.

Begin with `Radar`, for one frame, and `Pipeline`, for many. A frame is a cube of shape (loops,
channels, samples). In other shapes, M counts the board's channels and B the cells. Errors are
`thadmm.InputError`.

Examples
--------
>>> import thadmm_radar as tr
>>> profile = tr.example_profile("iwr6843isk")  # for your own: tr.read_profile("profile.cfg")
>>> tr.write_capture("a.bin", tr.simulate_frames(profile, [tr.Target(4.0)], frames=2), profile)
>>> pipeline = tr.Pipeline(tr.Radar(profile))
>>> tr.write_points("cloud.csv", pipeline.run(tr.Capture("a.bin", profile)))
2
"""

from thadmm_radar.calibration.reflector import Reflector, calibration_from, find_reflector
from thadmm_radar.calibration.self_calibration import self_calibrate
from thadmm_radar.ego import EgoVelocity, ego_velocity
from thadmm_radar.frames import RawFrame, Source, StoredSource
from thadmm_radar.live.replay import replay
from thadmm_radar.live.stream import Live
from thadmm_radar.maps import Map, make_maps, write_maps
from thadmm_radar.outputs.writers import write_points
from thadmm_radar.pipeline import Pipeline
from thadmm_radar.points import Points
from thadmm_radar.processing.angles import Fits, Service
from thadmm_radar.processing.cells import Cells
from thadmm_radar.processing.detection import Detections, detect
from thadmm_radar.processing.range_doppler import RangeDoppler, range_doppler
from thadmm_radar.profiles.profile import Profile
from thadmm_radar.profiles.reader import read_profile
from thadmm_radar.radar import Radar
from thadmm_radar.rooms import Room
from thadmm_radar.simulation import Target, example_profile, simulate_frames, write_capture
from thadmm_radar.sources.packets import PacketCounts
from thadmm_radar.sources.reader import Capture

__all__ = [
    "Capture",
    "Cells",
    "Detections",
    "EgoVelocity",
    "Fits",
    "Live",
    "Map",
    "PacketCounts",
    "Pipeline",
    "Points",
    "Profile",
    "Radar",
    "RangeDoppler",
    "RawFrame",
    "Reflector",
    "Room",
    "Service",
    "Source",
    "StoredSource",
    "Target",
    "calibration_from",
    "detect",
    "ego_velocity",
    "example_profile",
    "find_reflector",
    "make_maps",
    "range_doppler",
    "read_profile",
    "replay",
    "self_calibrate",
    "simulate_frames",
    "write_capture",
    "write_maps",
    "write_points",
]

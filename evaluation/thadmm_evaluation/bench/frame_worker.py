"""Runs in a process of its own, on any checkout that has `thadmm_radar`.

    python frame_worker.py BOARD

It first prints where its package lies. Each line is then a JSON list: a .npy file of cubes, the keywords
of their `Profile`, a calibration or null, and a frame's number. The answer is the seconds that its
points took, or nan if this version lacks the board or the calibration's format.
"""

import json
import sys
import time
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import thadmm_radar as tr
from thadmm import InputError


@cache
def _scene(text: str) -> tuple[tr.Radar, Any]:
    path, keys, calibration = json.loads(text)
    return tr.Radar(tr.Profile(**keys), calibration=calibration), np.load(path)


def main() -> None:
    """Answer until standard input ends."""
    threadpool_limits(1)
    print(tr.__file__, flush=True)
    for line in sys.stdin:
        *scene, number = json.loads(line)
        try:
            radar, cubes = _scene(json.dumps(scene))
        except InputError:
            print("nan", flush=True)
            continue
        started = time.perf_counter()
        radar.points(cubes[number])
        print(time.perf_counter() - started, flush=True)


if __name__ == "__main__":
    main()

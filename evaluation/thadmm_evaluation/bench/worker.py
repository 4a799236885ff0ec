"""Runs in a process of its own, on any checkout's packages, so it uses only their oldest names.

    python worker.py MODEL SNAPSHOTS.npy [URL]

It first prints where its package lies. Then each line "START STOP" is answered once those rows are
estimated in one call, and "START STOP alone" once each is in a call of its own.
"""

import sys
from functools import partial
from typing import Any

import numpy as np


def main(name: str, path: str, url: str = "") -> None:
    """Through the SDK if there is a `url`."""
    y = np.load(path)
    package: Any = __import__("thadmm_client" if url else "thadmm")
    model = package.Client(url) if url else package.Estimator.load(name)
    chosen = {"model": name} if url else {}
    one, many = partial(model.estimate, **chosen), partial(model.estimate_batch, **chosen)
    one(y[0])
    print(package.__file__, flush=True)
    for line in sys.stdin:
        start, stop, *alone = line.split()
        rows = y[int(start) : int(stop)]
        if alone:
            for row in rows:
                one(row)
        else:
            many(rows)
        print(flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

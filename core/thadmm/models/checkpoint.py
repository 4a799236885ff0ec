"""A network's weights and training state in one .npz archive of plain arrays, never a pickle."""

import json
import os
import zipfile
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm.errors import ModelError
from thadmm.models.description import METADATA_KEY, Description
from thadmm.support.atomic import atomic_writer

Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Checkpoint:
    """A network's weights, as `thadmm train` saves them and `thadmm_export.export` takes them.

    Attributes
    ----------
    description : Description
    weights : dict of ndarray
    optimizer : dict of ndarray
        Empty once training is complete.
    history : list of dict
        Each finished epoch's losses in dB, as "training_db" and "validation_db".

    Examples
    --------
    >>> checkpoint = Checkpoint.load("mine.checkpoint.npz")  # from: thadmm train ... -o mine.onnx
    >>> sorted(checkpoint.history[-1])
    ['training_db', 'validation_db']
    """

    description: Description
    weights: Arrays
    optimizer: Arrays = field(default_factory=dict)
    history: list[dict[str, float]] = field(default_factory=list)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the .npz archive to `path`, atomically."""
        members: dict[str, Any] = {
            METADATA_KEY: np.bytes_(self.description.to_json()),
            "history": np.bytes_(json.dumps(self.history)),
            **{f"weights/{name}": value for name, value in self.weights.items()},
            **{f"optimizer/{name}": value for name, value in self.optimizer.items()},
        }
        with atomic_writer(path) as stream:
            np.savez(stream, **members)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Checkpoint":
        """Read the archive at `path`; raises `ModelError` if it is missing, damaged or too new."""
        source = f"checkpoint '{path}'"
        if not os.path.isfile(path):
            raise ModelError(f"{source} does not exist; 'thadmm train' writes one")
        try:
            with open(path, "rb") as stream, np.lib.npyio.NpzFile(stream) as archive:
                description = Description.from_json(archive[METADATA_KEY].item(), source)
                weights, optimizer = (
                    {
                        key.removeprefix(part): archive[key]
                        for key in archive
                        if key.startswith(part)
                    }
                    for part in ("weights/", "optimizer/")
                )
                return cls(description, weights, optimizer, json.loads(archive["history"].item()))
        except ModelError:
            raise
        except (KeyError, ValueError, EOFError, zipfile.BadZipFile) as error:
            raise ModelError(f"{source} is damaged or not from 'thadmm train': {error}") from None

"""The shipped models, and finding a model by name or path."""

import os
from pathlib import Path

from thadmm.arrays.boards import BOARDS
from thadmm.errors import ModelError

DEFAULT_MODEL = "sla20"

# Each model's channels, and what tells it from the others of that size. The default comes first.
_SHIPPED = {
    "sla20": (20, "one sparse row"),
    "sla20-paper": (20, "the same row with the paper's network"),
    "ula8": (8, "one row"),
    "ula12": (12, "one row"),
    "ula16": (16, "one row"),
    "ula86": (86, "one row"),
    "iwr6843isk": (12, "a row of 8 and a raised row of 4, as on the AWR1843BOOST too"),
    "iwr6843ods": (12, "4 rows in an L, with RX2 and RX3 inverted"),
    "iwr6843aop": (12, "4 rows in an L, with RX2 and RX4 inverted"),
    "awr1843aop": (12, "3 rows of 4"),
    "awr2944evm": (16, "a row of 12 and a raised row of 4"),
    "mmwcas": (192, "a row of 86 and 3 raised rows of 16"),
}
SHIPPED_MODELS = {name: channels for name, (channels, _) in _SHIPPED.items()}
SHIPPED_LAYOUTS = {name: layout for name, (_, layout) in _SHIPPED.items()}
# Boards that have another board's antennas.
ALIASES = {name: board.model for name, board in BOARDS.items() if board.model != name}

_FOLDER = Path(__file__).parent


def model_path(model: str | os.PathLike[str]) -> Path:
    """The file of a shipped name; any other value is itself a path."""
    name = ALIASES.get(model, model) if isinstance(model, str) else None
    return _FOLDER / f"{name}.onnx" if name in SHIPPED_MODELS else Path(model)


def read_model(model: str | os.PathLike[str]) -> tuple[str, bytes]:
    """The model's name, which is its file's stem, and its content."""
    try:
        return Path(model).stem, model_path(model).read_bytes()
    except FileNotFoundError:
        names = ", ".join([*SHIPPED_MODELS, *ALIASES])
        raise ModelError(f"model '{model}' is neither a file nor one of {names}") from None
    except OSError as error:
        raise ModelError(f"model '{model}' cannot be read: {error.strerror}") from None

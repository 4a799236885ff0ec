"""The shipped models, and finding a model by name or path."""

import os
from pathlib import Path

from thadmm.errors import ModelError

DEFAULT_MODEL = "sla20"

# Name and number of elements, the default first.
SHIPPED_MODELS = {"sla20": 20, "sla20-paper": 20, "ula8": 8, "ula12": 12, "ula16": 16, "ula86": 86}

_FOLDER = Path(__file__).parent


def model_path(model: str | os.PathLike[str]) -> Path:
    """The file of a shipped name; any other value is itself a path."""
    return _FOLDER / f"{model}.onnx" if model in SHIPPED_MODELS else Path(model)


def read_model(model: str | os.PathLike[str]) -> tuple[str, bytes]:
    """The model's name, which is its file's stem, and its content."""
    path = model_path(model)
    try:
        return path.stem, path.read_bytes()
    except FileNotFoundError:
        raise ModelError(
            f"model '{model}' is neither a file nor one of {', '.join(SHIPPED_MODELS)}"
        ) from None
    except OSError as error:
        raise ModelError(f"model '{model}' cannot be read: {error.strerror}") from None

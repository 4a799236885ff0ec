"""From a checkpoint to an ONNX model, without torch."""

from thadmm_export.exporter import export

__all__ = ["export"]

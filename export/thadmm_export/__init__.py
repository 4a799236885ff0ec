"""From an array, a checkpoint or a model to an ONNX file that gives a spectrum or angles; no torch."""

from thadmm_export.exporter import export, export_angles

__all__ = ["export", "export_angles"]

"""Spectra in compiled code: the beamformer's transform, the fused network, and their peaks."""

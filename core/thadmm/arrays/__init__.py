"""Antenna arrays: their geometry, their grid of directions, simulated scenes and calibration."""

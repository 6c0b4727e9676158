"""Stored calibration curves, installed as wgdesign.calibration."""

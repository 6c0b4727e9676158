"""Waveguide sizes, flanges, materials and solver templates, installed as wgdesign.geometry."""

"""One field from detectors, probe vehicles and segment speeds. docs/fusion.md describes the method.

Start at `fusion`, which first learns how far to trust each source, and then makes the field.

    Checking and preparing samples      sources, linking, sparse_trips, parking, tracks
    Lag and bias between the sources    calibrating, passages, blame, curves
    Learning from withheld samples      learning, tuning, scatter, windows, segment_learning, quality
    The field of probes and detectors   points, kriging, covariance, lattices, kernels
    Adding the segment speeds           segments, boxes
"""

"""One field from detectors, probe vehicles and segment speeds. See docs/fusion.md."""

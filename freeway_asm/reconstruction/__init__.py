"""What the stages `smooth` and `validate` are made of, and calibration. pipeline/second_half.py puts them together.

smooth, from detectors   samples, gridding and fields, with stoppages, dead_stations and conserving
smooth, with probes      probes, fusing and probe_reach
validate                 validation at stations, probe_validation on trips, and plausibility
calibration              calibration, history and series
"""

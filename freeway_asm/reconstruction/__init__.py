"""From lane aggregates to fields: samples, grids, validation and calibration."""

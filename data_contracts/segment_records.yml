# The speeds of the segments of one freeway-day. If a critical expectation is broken, none of them is used.
name: segment_records
expectations:
  - type: expect_column_max_to_be_between
    kwargs: {column: speed_kmh, min_value: 0, strict_min: true}
    severity: critical
    description: At least one segment has a speed above 0.
    meta: {name: has_speeds}
  - type: expect_column_values_to_not_be_null
    kwargs: {column: interval_s, mostly: 0.5}
    severity: critical
    description: The length of the intervals is known. If there is only one time, set input.interval_s.
    meta: {name: interval_known}
  - type: expect_column_values_to_be_between
    kwargs: {column: interval_s, min_value: 10, max_value: 3600, mostly: 0.99}
    severity: critical
    description: Intervals last 10 s to 1 hour. Check the timestamps, or set input.interval_s.
    meta: {name: interval_plausible}
  - type: expect_column_values_to_be_between
    kwargs: {column: speed_kmh, min_value: 0, max_value: 255, mostly: 0.5}
    severity: critical
    description: Most speeds lie between 0 and 255 km/h. Check the units of speeds, travel times and positions.
    meta: {name: most_speeds_possible}
  - type: expect_column_values_to_be_between
    kwargs: {column: length_km, max_value: 50, mostly: 0.5}
    severity: critical
    description: Most segments are at most 50 km long. Check the unit of the positions.
    meta: {name: most_lengths_plausible}
  - type: expect_column_values_to_be_between
    kwargs: {column: speed_kmh, min_value: 0, strict_min: true, max_value: 250}
    severity: warning
    description: Speeds are above 0, and at most 250 km/h.
    meta: {name: speeds_possible}

# The points of the trips of one freeway-day, as delivered. If a critical expectation is broken, none of them is used.
name: probe_records
expectations:
  - type: expect_column_max_to_be_between
    kwargs: {column: speed_kmh, min_value: 0}
    severity: critical
    description: At least one point has a speed.
    meta: {name: has_speeds}
  - type: expect_column_values_to_be_between
    kwargs: {column: speed_kmh, min_value: 0, max_value: 255, mostly: 0.5}
    severity: critical
    description: Most speeds lie between 0 and 255 km/h. Check their unit.
    meta: {name: most_speeds_possible}
  - type: expect_column_values_to_be_between
    kwargs: {column: speed_kmh, min_value: 0, max_value: 250}
    severity: warning
    description: Speeds lie between 0 and 250 km/h.
    meta: {name: speeds_possible}

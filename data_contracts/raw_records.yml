# The records of one freeway-day, as delivered.
name: raw_records
expectations:
  - type: expect_table_row_count_to_be_between
    kwargs: {min_value: 1}
    severity: critical
    description: There is at least one record.
    meta: {name: has_rows}
  - type: expect_column_values_to_not_be_null
    kwargs: {column: interval_s}
    severity: critical
    description: The length of the intervals is known. If there is only one time, set input.interval_s.
    meta: {name: interval_known}
  - type: expect_column_values_to_be_between
    kwargs: {column: interval_s, min_value: 10, max_value: 3600, mostly: 0.99}
    severity: critical
    description: Intervals last 10 s to 1 hour. Check the timestamps, or set input.interval_s.
    meta: {name: interval_plausible}
  # This does not apply to a day that has speeds alone.
  - type: expect_column_max_to_be_between
    kwargs: {column: count, min_value: 0}
    severity: critical
    description: At least one record has a count.
    meta: {name: has_counts}
  - type: expect_column_values_to_be_between
    kwargs: {column: impossible_count, max_value: 0, mostly: 0.5}
    severity: critical
    description: Most counts are possible. Check that the column holds vehicles per interval, not per hour.
    meta: {name: most_counts_possible}
  - type: expect_column_values_to_be_between
    kwargs: {column: vehicle_speed_kmh, min_value: 0, max_value: 255, mostly: 0.5}
    severity: critical
    description: Most speeds lie between 0 and 255 km/h. Check their unit.
    meta: {name: most_speeds_possible}
  - type: expect_column_values_to_be_between
    kwargs: {column: impossible_count, max_value: 0}
    severity: warning
    description: No count is negative, or more than a lane can carry.
    meta: {name: counts_possible}
  - type: expect_column_values_to_be_between
    kwargs: {column: vehicle_speed_kmh, min_value: 0, max_value: 250}
    severity: warning
    description: Speeds lie between 0 and 250 km/h.
    meta: {name: speeds_possible}
  - type: expect_column_values_to_be_between
    kwargs: {column: occupancy, min_value: 0, max_value: 1}
    severity: warning
    description: Occupancies lie between 0 and 1.
    meta: {name: occupancies_possible}

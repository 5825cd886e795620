# The lane aggregates of one freeway-day.
name: station_intervals
expectations:
  - type: expect_table_row_count_to_be_between
    kwargs: {min_value: 1}
    severity: critical
    description: At least one healthy detector has a usable record. See detector_health.
    meta: {name: has_rows}
  - type: expect_column_max_to_be_between
    kwargs: {column: speed_kmh, min_value: 0}
    severity: critical
    description: At least one healthy detector gives a speed, measured or from occupancy. See detector_health.
    meta: {name: has_speeds}
  - type: expect_column_values_to_be_between
    kwargs: {column: speed_kmh, min_value: 0, max_value: 400}
    severity: critical
    description: Speeds lie between 0 and 400 km/h.
    meta: {name: speeds_physical}
  - type: expect_column_values_to_be_between
    kwargs: {column: flow_vph, min_value: 0}
    severity: critical
    description: No flow is negative.
    meta: {name: flows_physical}
  - type: expect_column_values_to_be_between
    kwargs: {column: lane_flow_vph, max_value: 4500}
    severity: warning
    description: The mean flow of a lane is at most 4,500 vehicles an hour.
    meta: {name: lane_flows_plausible}
  - type: expect_column_values_to_be_between
    kwargs: {column: lane_density_vpkm, max_value: 250}
    severity: warning
    description: Density is at most 250 vehicles per km and lane.
    meta: {name: densities_plausible}

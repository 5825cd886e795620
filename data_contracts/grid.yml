# The fields of one freeway-day.
name: grid
expectations:
  - type: expect_table_row_count_to_be_between
    kwargs: {min_value: 1}
    severity: critical
    description: The grid has cells.
    meta: {name: has_rows}
  - type: expect_column_max_to_be_between
    kwargs: {column: speed_kmh, min_value: 0}
    severity: critical
    description: At least one cell has a speed.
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
    kwargs: {column: lane_density_vpkm, min_value: 0}
    severity: critical
    description: No density is negative.
    meta: {name: densities_physical}
  - type: expect_column_values_to_be_between
    kwargs: {column: congestion_weight, min_value: 0, max_value: 1}
    severity: critical
    description: The congestion weight lies between 0 and 1.
    meta: {name: weight_is_a_share}
  - type: expect_column_values_to_not_be_null
    kwargs: {column: support}
    severity: critical
    description: Every cell has a support.
    meta: {name: support_known}
  - type: expect_column_values_to_not_be_null
    kwargs: {column: speed_kmh, mostly: 0.8}
    severity: warning
    description: At least 80% of the cells are near enough to data to have a speed.
    meta: {name: mostly_supported}

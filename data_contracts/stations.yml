# The stations that are valid on one freeway-day.
name: stations
expectations:
  - type: expect_table_row_count_to_be_between
    kwargs: {min_value: 1}
    severity: critical
    description: At least one station is valid on this day. Check valid_from and valid_to.
    meta: {name: has_rows}
  - type: expect_column_values_to_not_be_null
    kwargs: {column: position_km}
    severity: critical
    description: Every station has a position.
    meta: {name: position_known}
  - type: expect_column_values_to_be_unique
    kwargs: {column: station}
    severity: critical
    description: Each station is described once.
    meta: {name: station_unique}
  - type: expect_column_unique_value_count_to_be_between
    kwargs: {column: travel, min_value: 1, max_value: 1}
    severity: critical
    description: All stations of a corridor agree on travel.
    meta: {name: one_way_of_travel}
  - type: expect_column_values_to_be_between
    kwargs: {column: from_first_km, min_value: 0, max_value: 2000}
    severity: critical
    description: The corridor is at most 2,000 km long. Check the unit of the positions.
    meta: {name: length_plausible}
  - type: expect_column_values_to_be_unique
    kwargs: {column: position_km}
    severity: warning
    description: No two stations share a position.
    meta: {name: position_unique}
  - type: expect_column_values_to_be_between
    kwargs: {column: lanes, min_value: 1, max_value: 12}
    severity: warning
    description: A station has 1 to 12 lanes.
    meta: {name: lanes_plausible}
  - type: expect_column_values_to_be_between
    kwargs: {column: gap_km, max_value: 3}
    severity: warning
    description: Neighbouring stations are at most 3 km apart, the limit that the paper gives.
    meta: {name: spacing_within_3_km}

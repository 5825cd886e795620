## Your own expectations of the table raw_records. They apply in addition to the built-in ones.
## stations.yml, probe_records.yml, segment_records.yml, station_intervals.yml and grid.yml in this folder
## do the same for those tables.
## To use an entry, remove the "# " before its lines and before "expectations:". docs/contracts.md has the rest.

# expectations:

## Any Great Expectations expectation, on any column. A broken warning is recorded, and the report shows it.
#   - name: speeds_below_180
#     type: expect_column_values_to_be_between
#     kwargs: {column: speed_kmh, max_value: 180, mostly: 0.99}
#     severity: warning
#     description: At least 99% of the speeds are at most 180 km/h.

## For some rows only. A broken critical expectation stops that freeway-day.
#   - name: lane_1_has_counts
#     type: expect_column_values_to_not_be_null
#     kwargs: {column: count, mostly: 0.5, row_condition: 'lane == "1"'}
#     severity: critical

## The name of a built-in expectation changes it, or switches it off.
#   - name: speeds_possible
#     kwargs: {max_value: 220}
#   - name: occupancies_possible
#     enabled: false

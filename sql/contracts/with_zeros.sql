-- The day's records, for a feed that says nothing where no vehicle passed: with a count of 0 in those intervals.
-- A lane that gives only speeds gets none, since those would be its only counts.
-- Inputs: at_stations, absent_records, uncounted_lanes.
select
    at_stations.*,
    coalesce(count, flow_vph, speed_kmh) is null and not imputed and uncounted_lanes.lane is null as assumed
from at_stations
left join uncounted_lanes using (station, lane)

union all by name

select *, false as imputed, false as interval_stated, true as assumed
from absent_records
anti join uncounted_lanes using (station, lane)

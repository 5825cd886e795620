-- One row per station, lane and start: the flagged records, with the speeds estimated for single loops.
-- Inputs: flagged_records, single_loop_speeds.
select
    flagged_records.* replace (coalesce(flag, if(estimate.speed_kmh is null, null, 'estimated_speed')) as flag),
    estimate.speed_kmh as estimated_speed_kmh
from flagged_records
left join single_loop_speeds as estimate using (station, lane, start_s)

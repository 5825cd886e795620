-- One row per station, lane and start: the record as delivered, with the length of its interval.
-- Inputs: kept, station_timing.
select
    kept.* exclude (interval_s, source_rank, file_interval_s),
    coalesce(kept.interval_s, station_timing.interval_s) as interval_s,
    kept.interval_s is not null as interval_stated
from kept
join station_timing using (station, source_rank)

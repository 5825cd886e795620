-- One row per station, lane and start: the record as delivered, with the length of its interval.
-- Inputs: kept, station_timing, interval_changes.
with stretches as (
    select *, lead(from_s, 1, 1e12::bigint) over (partition by station, source_rank order by from_s) as until_s
    from interval_changes
)

select
    kept.* exclude (interval_s, source_rank, file_interval_s),
    coalesce(kept.interval_s, stretches.length_s, station_timing.interval_s)::integer as interval_s,
    kept.interval_s is not null as interval_stated
from kept
join station_timing using (station, source_rank)
left join stretches
    on (stretches.station, stretches.source_rank) = (kept.station, kept.source_rank)
    and start_s >= from_s and start_s < until_s

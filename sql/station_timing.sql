-- One row per station: the length of its intervals, from the gaps between the records of its first lane.
-- A station with few or irregular records takes the corridor's length.
-- Input: kept (the delivered records without duplicates).
with first_lanes as (
    select station, min(lane) as lane, min(file_interval_s) as file_interval_s
    from kept
    group by station
),

gaps as (
    select station, start_s - lag(start_s) over (partition by station order by start_s) as gap_s
    from kept
    semi join first_lanes using (station, lane)
),

gap_counts as (
    select station, gap_s, count(*) as times
    from gaps
    where gap_s is not null
    group by all
),

-- Clocks jitter, so a gap within 15% of a usual length counts as that length.
lengths as (
    select station, coalesce(usual_s, gap_s) as length_s, sum(times) as times
    from gap_counts
    left join unnest([20, 30, 60, 120, 180, 300, 600, 900]) as usual (usual_s)
        on abs(gap_s - usual_s) <= 0.15 * usual_s
    group by all
),

own as (
    select station, first(length_s order by times desc, length_s) as length_s
    from lengths
    group by station
    having max(times) >= greatest(10, 0.8 * sum(times))
),

corridor as (
    select length_s from lengths group by length_s order by sum(times) desc, length_s limit 1
)

select
    station,
    coalesce(own.length_s, (from corridor), file_interval_s)::integer as interval_s
from first_lanes
left join own using (station)

-- One row per station and file: the length of its intervals, from the gaps between the records of its
-- first lane. With few or irregular records it takes the file's length, or else the corridor's.
-- Inputs: gaps (from freeway_asm/ingest/timing.py), sources (the files).
with files as (
    select source_rank, min(file_interval_s) as file_interval_s from sources group by all
),

first_lanes as (
    select station, source_rank, min(lane) as lane from gaps group by all
),

gap_counts as (
    select station, source_rank, gap_s, times
    from gaps
    semi join first_lanes using (station, lane)
    where gap_s is not null
),

lengths as (
    select station, source_rank, usual_length(gap_s) as length_s, sum(times) as times
    from gap_counts
    group by all
),

of_station as (
    select station, source_rank, first(length_s order by times desc, length_s) as length_s
    from lengths
    group by all
    having max(times) >= greatest(10, 0.8 * sum(times))
),

of_file as (
    select source_rank, first(length_s order by times desc, length_s) as length_s
    from (select source_rank, length_s, sum(times) as times, max(times) as most from lengths group by all)
    group by all
    having max(most) >= 3 and max(times) >= 0.7 * sum(times)
),

of_corridor as (
    select length_s from lengths group by length_s order by sum(times) desc, length_s limit 1
)

select
    station,
    source_rank,
    coalesce(of_station.length_s, of_file.length_s, (from of_corridor), file_interval_s)::integer as interval_s
from first_lanes
join files using (source_rank)
left join of_station using (station, source_rank)
left join of_file using (source_rank)

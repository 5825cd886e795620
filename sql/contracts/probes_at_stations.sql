-- One row: how the speeds of probes compare with those that stations measured at the same place, by 5 minutes.
-- Inputs: passing (usable points or segments, each reaching from low_km to high_km), station_intervals.
with measured as (
    select position_km, start_s // 300 as block, avg(speed_kmh) as station_kmh
    from station_intervals
    where speed_kmh > 0 and not speed_estimated
    group by all
),

cells as (
    select
        round(low_km, 1) as low_km, round(high_km, 1) as high_km, floor(start_s / 300)::bigint as block,
        sum(speed_kmh) as total_kmh, count(*) as records
    from passing
    group by all
),

pairs as (
    select any_value(station_kmh) as station_kmh, sum(total_kmh) / sum(records) as probe_kmh
    from measured
    join cells using (block)
    where position_km between low_km - 0.3 and high_km + 0.3
    group by position_km, block
)

select
    count(*) filter (station_kmh > 70) as free_blocks,
    median(probe_kmh / station_kmh) filter (station_kmh > 70) as free_ratio,
    count(*) filter (station_kmh < 40) as jammed_blocks,
    count(*) filter (station_kmh < 40 and probe_kmh > 80) as missed_blocks
from pairs

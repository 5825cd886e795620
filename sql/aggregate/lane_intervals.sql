-- One row per station, lane and bin, from the lane's sound records.
-- Flow is vehicles over the time that the records cover, so it is right however many fall into a bin.
-- A record belongs to the bin that holds its centre; one that is longer than a bin, to each that it covers.
-- Inputs: sound_records, day_timing.
with records as (
    select sound_records.*, bin_s, origin_s, bins from sound_records cross join day_timing
),

placed as (
    select *, start_s + interval_s // 2 as centre_s from records where interval_s < 2 * bin_s
    union all
    select *, unnest(range(start_s + bin_s // 2, start_s + interval_s, bin_s))
    from records
    where interval_s >= 2 * bin_s
),

binned as (
    select
        *,
        origin_s + bin_s * least(greatest((centre_s - origin_s) // bin_s, 0), bins - 1) as bin_start_s,
        coalesce(speed_kmh, estimated_speed_kmh) as speed,
        coalesce(count, 1) as vehicles
    from placed
)

select
    station,
    lane,
    bin_start_s as start_s,
    3600 * exact_sum(count) / sum(if(count is null, null, interval_s)) as flow_vph,
    exact_sum(vehicles * speed) / nullif(exact_sum(if(speed is null, null, vehicles)), 0) as speed_kmh,
    exact_sum(occupancy) / nullif(count(occupancy), 0) as occupancy,
    bool_or(estimated_speed_kmh is not null) as speed_estimated
from binned
group by all

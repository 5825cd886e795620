-- One row per station, lane and bin, from the usable records that lie outside the lane's outages.
-- Flow is vehicles over the time that the records cover, so it is right however many fall into a bin.
-- A record belongs to the bin that holds its centre; one that is longer than a bin, to each that it covers.
-- On a regular day there is nothing to combine.
-- Inputs: usable_records, detector_health, detector_outages, day_timing.
with records as (
    select usable_records.*, bin_s, origin_s, bins, regular
    from usable_records
    semi join (from detector_health where used) using (station, lane)
    anti join (from detector_outages where excluded) as outage
        on (outage.station, outage.lane) = (usable_records.station, usable_records.lane)
        and start_s >= epoch(outage.start_time) and start_s < epoch(outage.end_time)
    cross join day_timing
    where coalesce(count, speed_kmh, occupancy) is not null
),

placed as (
    select *, start_s + interval_s // 2 as centre_s from records where not regular and interval_s < 2 * bin_s
    union all
    select *, unnest(range(start_s + bin_s // 2, start_s + interval_s, bin_s))
    from records
    where not regular and interval_s >= 2 * bin_s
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

union all

select
    station, lane, start_s, 3600 * count / interval_s, coalesce(speed_kmh, estimated_speed_kmh), occupancy,
    estimated_speed_kmh is not null
from records
where regular

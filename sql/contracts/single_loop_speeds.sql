-- One row per record of a lane that measures no speed all day: the speed that count and occupancy imply.
-- speed = g * count / occupied time, where g is the effective vehicle length that makes the lane's light
-- traffic run at the free speed. Neighbouring records count too, since few vehicles give a noisy ratio.
-- Inputs: flagged_records, single_loops, settings.
with records as (
    select station, lane, start_s, count, occupancy, occupancy * interval_s as occupied_s, interval_s
    from flagged_records
    semi join single_loops using (station, lane)
    where flag is null and count > 0 and occupancy > 0
),

light as (
    select *
    from records
    qualify occupancy <= least(quantile_disc(occupancy, 0.6) over (partition by station, lane), 0.12)
),

lengths as (
    select station, lane, exact_sum(occupied_s) / exact_sum(count) * any_value(free_speed_kmh) / 3.6 as metres
    from light
    cross join settings
    group by all
    having sum(count) >= 100
),

pooled as (
    select
        station,
        lane,
        start_s,
        count + sum(count) over near as vehicles,
        occupied_s + sum(occupied_s) over near as occupied_s
    from records
    window near as (partition by station, lane order by start_s range between 45 preceding and 45 following)
)

select
    station,
    lane,
    start_s,
    round(least(3.6 * coalesce(metres, vehicle_length_m) * vehicles / occupied_s, 1.2 * free_speed_kmh), 3) as speed_kmh
from pooled
left join lengths using (station, lane)
cross join settings

-- One row per station and quarter of an hour, with the traffic around it.
-- Inputs: lane_blocks, stations, settings.
with corridor as (
    select
        block,
        least(max(seconds), 900) as delivered_s,
        quantile_disc(3600 * vehicles / seconds / if(lane = 'all', coalesce(lanes, 4), 1), 0.75) as usual_flow_vph
    from lane_blocks
    join stations using (station)
    group by block
),

-- Traffic rules judge the daytime, unless less than an hour of it was delivered.
judged as (
    select
        corridor.*,
        day_start_s + 900 * block >= from_s and day_start_s + 900 * block < to_s as daytime,
        daytime or count(*) filter (daytime) over () < 4 as judged
    from corridor
    cross join settings
),

own as (
    select station, block, sum(speed_sum) / nullif(sum(timed_vehicles), 0) as speed_kmh
    from lane_blocks
    group by all
)

select
    station,
    judged.*,
    own.speed_kmh,
    coalesce(min(own.speed_kmh) over (
        partition by block order by position_km, station rows between 1 preceding and 1 following
    ) < 60, false) as jammed
from stations
cross join judged
left join own using (station, block)

-- One row per station, lane and start: the values as delivered, and a flag for what is wrong with them.
-- A speed of 0 is no measurement: a loop measures only vehicles that move over it.
-- Inputs: kept, station_timing, stations, settings.
with timed as (
    select
        kept.* exclude (interval_s),
        coalesce(kept.interval_s, station_timing.interval_s) as interval_s,
        if(lane = 'all', coalesce(stations.lanes, 10), 1) as most_lanes
    from kept
    join station_timing using (station, source_rank)
    left join stations using (station)
),

counted as (
    select * replace (coalesce(count, flow_vph * interval_s / 3600) as count) from timed
)

select
    station,
    lane,
    start_s,
    counted.interval_s,
    count,
    nullif(speed_kmh, 0) as speed_kmh,
    occupancy,
    source_file,
    line,
    case
        when imputed then 'imputed'
        -- A short interval may hold a platoon on top of the steady maximum: 38 in 30 s, 263 in 5 minutes.
        when count < 0 or count > most_lanes * (max_lane_flow_vph * counted.interval_s / 3600 + 13)
            then 'impossible_count'
        when speed_kmh < 0 or speed_kmh > max_speed_kmh then 'impossible_speed'
        when occupancy < 0 or occupancy > 1 then 'impossible_occupancy'
        when count > 0 and speed_kmh = 0 then 'zero_speed'
    end as flag
from counted
cross join settings

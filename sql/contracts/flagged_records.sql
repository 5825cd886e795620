-- One row per station, lane and start: the values as delivered, and a flag for what is wrong with them.
-- A speed of 0 is no measurement: a loop measures only vehicles that move over it.
-- Inputs: kept (sql/ingest/timed_records.sql), stations, settings.
with counted as (
    select
        kept.* replace (if(assumed, 0, coalesce(count, flow_vph * interval_s / 3600)) as count),
        kept.count is not null as count_stated,
        if(lane = 'all', coalesce(stations.lanes, 10), 1) as most_lanes
    from kept
    left join stations using (station)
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
        when assumed then 'assumed_zero'
        -- A short interval may hold a platoon on top of the steady maximum: 38 in 30 s, 263 in 5 minutes.
        when count < 0 or count > most_lanes * (max_lane_flow_vph * counted.interval_s / 3600 + 13)
            then 'impossible_count'
        when speed_kmh < 0 or speed_kmh > max_speed_kmh then 'impossible_speed'
        when occupancy < 0 or occupancy > 1 then 'impossible_occupancy'
        when count > 0 and speed_kmh = 0 then 'zero_speed'
    end as flag,
    site as _site,
    part as _part,
    interval_stated as _interval_stated,
    count_stated as _count_stated,
    flow_vph as _flow_vph,
    coalesce(counted.speed_kmh = 0, false) as _zero_speed
from counted
cross join settings

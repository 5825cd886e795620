-- One row per lane that is not meant to count: it has no count all day, and either has speeds itself, or is empty at a
-- station that gives only speeds, or on a day without any count.
-- Input: at_stations (the day's records).
with lanes as (
    select station, lane, count(coalesce(count, flow_vph)) > 0 as counts, count(speed_kmh) > 0 as has_speeds
    from at_stations
    group by all
)

select station, lane
from lanes
window of_station as (partition by station)
qualify not counts and (
    has_speeds
    or (bool_or(has_speeds) over of_station and not bool_or(counts) over of_station)
    or not bool_or(counts) over ()
)

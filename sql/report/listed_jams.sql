-- One row per day and jam that lies in it, wholly or in part.
-- A day's own jams are numbered from 1 as they start. Those that go on from an earlier day end at 0.
-- Inputs: jams, zones (the rows of freeway_days for the days to list).
select
    jams.*,
    zones.day as listed_day,
    zones.timezone,
    row_number() over (of_day order by start_time, head_km, end_time)
        - count(*) filter (jams.day < zones.day) over of_day as number
from zones
join jams using (freeway, direction)
where jams.day <= zones.day and (jams.day = zones.day or jams.end_time > zones.day_start)
window of_day as (partition by freeway, direction, zones.day)
order by freeway, direction, listed_day, number

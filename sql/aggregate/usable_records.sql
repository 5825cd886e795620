-- The raw records without imputed or impossible values, which become NULL.
-- Inputs: raw_records, settings.
select
    station,
    lane,
    start_s,
    raw_records.interval_s,
    count,
    if(speed_kmh > 0 and speed_kmh <= max_speed_kmh and count is distinct from 0, speed_kmh, null) as speed_kmh,
    if(occupancy between 0 and 1, occupancy, null) as occupancy,
    estimated_speed_kmh,
    flag
from raw_records
cross join settings
where flag is null or flag not in ('imputed', 'impossible_count')

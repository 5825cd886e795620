-- One row per record: what data_contracts/raw_records.yml looks at, in lean types.
-- Input: raw_records.
select
    interval_s::float as interval_s,
    count::float as count,
    if(count = 0, null, speed_kmh)::float as vehicle_speed_kmh,  -- without a vehicle, any speed is a code for none
    occupancy::float as occupancy,
    (flag is not distinct from 'impossible_count')::tinyint as impossible_count
from raw_records

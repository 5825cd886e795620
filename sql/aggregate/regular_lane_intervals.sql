-- The rows of lane_intervals.sql on a regular day, on which each record is one bin and there is nothing to combine.
-- Input: sound_records.
select
    station,
    lane,
    start_s,
    3600 * count / interval_s as flow_vph,
    coalesce(speed_kmh, estimated_speed_kmh) as speed_kmh,
    occupancy,
    estimated_speed_kmh is not null as speed_estimated
from sound_records

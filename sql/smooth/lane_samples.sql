-- One row per station and bin of one lane, with the columns of station_intervals.
-- Inputs: lane_intervals, detector_health, stations, chosen (the lane).
select
    station,
    position_km,
    to_timestamp(start_s) as start_time,
    speed_kmh,
    null::double as flow_vph,
    flow_vph as lane_flow_vph,
    density(flow_vph, speed_kmh, occupancy) as lane_density_vpkm,
    occupancy,
    speed_estimated,
    false as flow_estimated
from lane_intervals
semi join chosen using (lane)
semi join (from detector_health where used) using (station, lane)
join stations using (station)

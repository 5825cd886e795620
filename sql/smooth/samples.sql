-- One row per sample, with its row in the arrays and the centre of its interval. Missing is NaN here.
-- A neighbouring day adds only what lies in the margin, and only of stations that have not moved.
-- Inputs: intervals (as station_intervals, with bin_s and is_own), places (the day's stations, with their rows).
select
    row,
    is_own,
    epoch_us(start_time) // 1000000 + bin_s / 2 as centre_s,
    coalesce(speed_estimated, false) as speed_estimated,
    coalesce(flow_estimated, false) as flow_estimated,
    coalesce(speed_kmh, 'nan') as speed_kmh,
    coalesce(flow_vph, 'nan') as flow_vph,
    coalesce(lane_flow_vph, 'nan') as lane_flow_vph,
    coalesce(lane_density_vpkm, 'nan') as lane_density_vpkm,
    coalesce(occupancy, 'nan') as occupancy
from intervals
join places using (station, position_km)

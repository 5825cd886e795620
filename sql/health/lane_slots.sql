-- One row per station, lane and slot of a few minutes: all that the health rules need to know about it.
-- Each column is a field of Slots in freeway_asm/screening/slots.py.
-- In a lane that gives only speeds, each speed stands for one vehicle that was timed, but not counted.
-- Inputs: raw_records, speed_only_lanes, settings, slotting (slot_s).
with records as (
    select
        raw_records.*,
        high_occupancy,
        busy_lane_flow_vph,
        (start_s - day_start_s) // slot_s as slot,
        flag is distinct from 'imputed' and coalesce(count, speed_kmh, occupancy) is not null as measured,
        measured and count is not null and flag is distinct from 'impossible_count' as counted,
        if(speed_only_lanes.lane is null, counted and count > 0, measured and speed_kmh is not null) as moving,
        3600 * count / interval_s as flow_vph,
        -- No lane holds 400 vehicles a km, so such a speed does not go with its count.
        moving and (flag = 'impossible_speed' or (raw_records.lane <> 'all' and flow_vph > 400 * speed_kmh)) as odd_speed,
        moving and flag is null and speed_kmh is not null and odd_speed is not true as timed
    from raw_records
    left join speed_only_lanes using (station, lane)
    cross join (select day_start_s, high_occupancy, busy_lane_flow_vph from settings)
    cross join slotting
)

-- count(condition or null) is the quickest way to count the rows that meet a condition.
select
    station,
    lane,
    slot,
    count(measured or null) as samples,
    count(flag = 'imputed' or null) as imputed,
    sum(if(measured, interval_s, 0)::double) as measured_s,
    sum(if(counted, interval_s, 0)::double) as counted_s,
    exact_sum(if(counted, count, 0)) as vehicles,
    exact_sum(if(timed, coalesce(count, 1), 0)) as timed_vehicles,
    exact_sum(if(timed, coalesce(count, 1) * speed_kmh, 0)) as speed_sum,
    exact_sum(if(counted and occupancy between 0 and 1, occupancy * interval_s, 0)) as occupied_s,
    count(moving or null) as with_vehicles,
    count((measured and occupancy is not null) or null) as with_occupancy,
    -- Occupancy is often in whole percent, and a vehicle may straddle two intervals, so light traffic proves nothing.
    count((moving and flow_vph >= busy_lane_flow_vph and occupancy is not null) or null) as busy_with_occupancy,
    count((moving and flow_vph >= busy_lane_flow_vph and occupancy = 0) or null) as count_alone,
    count((counted and count = 0 and occupancy * interval_s > 1.5) or null) as occupancy_alone,
    count((measured and occupancy > high_occupancy) or null) as high_occupancy,
    count((measured and (occupancy < 0 or occupancy > 1)) or null) as impossible_occupancy,
    count(flag = 'impossible_count' or null) as impossible_count,
    count(odd_speed or null) as impossible_speed,
    count(flag = 'zero_speed' or null) as zero_speed,
    min(if(counted, count, null)) as least_count,
    max(if(counted, count, null)) as most_count,
    min(if(moving, speed_kmh, null)) as least_speed,
    max(if(moving, speed_kmh, null)) as most_speed,
    min(if(measured, occupancy, null)) as least_occupancy,
    max(if(measured, occupancy, null)) as most_occupancy,
    min(if(moving, start_s, null)) as first_vehicle_s,
    max(if(moving, start_s + interval_s, null)) as last_vehicle_s,
    min(if(measured, start_s, null)) as first_sample_s,
    max(if(measured, start_s + interval_s, null)) as last_sample_s
from records
group by station, lane, slot

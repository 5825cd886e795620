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

select
    station,
    lane,
    slot,
    sum(measured::integer) as samples,
    sum((flag = 'imputed')::integer) as imputed,
    sum(if(measured, interval_s, 0)) as measured_s,
    sum(if(counted, interval_s, 0)) as counted_s,
    exact_sum(if(counted, count, 0)) as vehicles,
    exact_sum(if(timed, coalesce(count, 1), 0)) as timed_vehicles,
    exact_sum(if(timed, coalesce(count, 1) * speed_kmh, 0)) as speed_sum,
    exact_sum(if(counted and occupancy between 0 and 1, occupancy * interval_s, 0)) as occupied_s,
    sum(moving::integer) as with_vehicles,
    sum((measured and occupancy is not null)::integer) as with_occupancy,
    -- Occupancy is often in whole percent, and a vehicle may straddle two intervals, so light traffic proves nothing.
    sum((moving and flow_vph >= busy_lane_flow_vph and occupancy is not null)::integer) as busy_with_occupancy,
    sum((moving and flow_vph >= busy_lane_flow_vph and occupancy = 0)::integer) as count_alone,
    sum((counted and count = 0 and occupancy * interval_s > 1.5)::integer) as occupancy_alone,
    sum((measured and occupancy > high_occupancy)::integer) as high_occupancy,
    sum((measured and (occupancy < 0 or occupancy > 1))::integer) as impossible_occupancy,
    sum((flag = 'impossible_count')::integer) as impossible_count,
    sum(odd_speed::integer) as impossible_speed,
    sum((flag = 'zero_speed')::integer) as zero_speed,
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

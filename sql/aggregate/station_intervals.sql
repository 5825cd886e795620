-- One row per station and bin that has a usable record: lanes combined as in the paper.
--   Q = the mean flow of the lanes in use, V = their speeds weighted by count, rho = Q / V.
-- An empty road has flow 0, density 0 and no speed. A missing record has no row. Where a lane is missing or faulty, the
-- flow of the others is divided by their share of the whole, and marked as estimated. A standstill gets an estimated
-- speed near 0. Measured speeds oust estimated ones, and a station's own total ousts its lanes.
-- At a station that gives only speeds, the lanes weigh the same, and there is no flow, estimated or not.
-- Inputs: lane_intervals, lane_shares (by slot; screening/lane_shares.py), detector_health, standstills, slotting,
-- day_timing, stations.
with weighted as (
    select
        lane_intervals.*,
        (start_s + bin_s // 2 - day_start_s) // slot_s as slot,
        lane = 'all' as total,
        if(speed_kmh is null, null, coalesce(flow_vph, 1)) as weight
    from lane_intervals
    cross join slotting
    cross join (select bin_s from day_timing)
    cross join (select day_start_s from settings)
),

summed as (
    select
        station,
        start_s,
        total,
        any_value(lanes_in_use) as lanes_in_use,
        any_value(station_is_speed_only) as speed_only,
        count(if(station_is_speed_only, speed_kmh, flow_vph)) as reporting,
        exact_sum(flow_vph) as counted_vph,
        exact_sum(if(flow_vph is null, 0, share)) as counted_share,
        exact_sum(if(speed_estimated, null, weight * speed_kmh))
            / exact_sum(if(speed_estimated, null, weight)) as measured_kmh,
        exact_sum(weight * speed_kmh) / exact_sum(weight) as any_kmh,
        exact_sum(occupancy) / nullif(count(occupancy), 0) as occupancy
    from weighted
    join (from lane_shares semi join (from detector_health where used) using (station, lane)) using (station, lane, slot)
    group by station, start_s, total
),

whole as (
    select
        *,
        not total and not speed_only and counted_share < 0.999 as flow_estimated,
        case
            when not flow_estimated then counted_vph
            when counted_share >= 0.1 then counted_vph / counted_share  -- less tells too little about the rest
        end as flow_vph,
        if(total, coalesce(lanes, lanes_in_use), lanes_in_use) as width,
        coalesce(counted_vph = 0 and any_kmh is null and (
            (occupancy > 0.5 and not flow_estimated)
            or exists (
                from standstills where standstills.station = summed.station and start_s >= from_s and start_s < until_s
            )
        ), false) as stands
    from summed
    join stations using (station)
    anti join (select station, start_s, false as total from summed where total) using (station, start_s, total)
),

combined as (
    select
        station,
        position_km,
        start_s,
        if(stands, 1, coalesce(measured_kmh, any_kmh)) as speed_kmh,
        flow_vph,
        flow_vph / width as lane_flow_vph,
        occupancy,
        if(total, width, reporting) as lanes_reporting,
        stands or (measured_kmh is null and any_kmh is not null) as speed_estimated,
        flow_estimated,
        if(stands, 1000 * greatest(coalesce(occupancy, 1), 0.5) / vehicle_length_m, null) as standing_vpkm
    from whole
    cross join (select vehicle_length_m from settings)
)

select
    * exclude (standing_vpkm),
    coalesce(standing_vpkm, density(lane_flow_vph, speed_kmh, occupancy)) as lane_density_vpkm
from combined
order by position_km, station, start_s

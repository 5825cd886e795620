-- One row per station and bin that has a usable record: lanes combined as in the paper.
--   Q = the mean flow of the lanes, V = their speeds weighted by count, rho = Q / V.
-- An empty road has flow 0, density 0 and no speed. A missing record has no row. A missing lane is taken
-- to carry what the others do, and the flow is marked as estimated. Measured speeds oust estimated ones,
-- and a station's own total ousts its lanes.
-- Inputs: lane_intervals, detector_health, stations.
with widths as (
    select
        station,
        position_km,
        nullif(greatest(any_value(lanes), count(*) filter (lane <> 'all')), 0) as lanes
    from stations
    join detector_health using (station)
    group by station, position_km
),

weighted as (
    select
        *,
        lane = 'all' as total,
        if(speed_kmh is null, null, coalesce(flow_vph, 1)) as weight
    from lane_intervals
),

summed as (
    select
        station,
        start_s,
        total,
        count(flow_vph) as counting,
        exact_sum(flow_vph) as flow_vph,
        exact_sum(if(speed_estimated, null, weight * speed_kmh)) / exact_sum(if(speed_estimated, null, weight)) as measured_kmh,
        exact_sum(weight * speed_kmh) / exact_sum(weight) as any_kmh,
        exact_sum(occupancy) / nullif(count(occupancy), 0) as occupancy
    from weighted
    group by all
),

combined as (
    select
        station,
        position_km,
        start_s,
        coalesce(measured_kmh, any_kmh) as speed_kmh,
        if(total, flow_vph, flow_vph * lanes / counting) as flow_vph,
        flow_vph / if(total, lanes, counting) as lane_flow_vph,
        occupancy,
        if(total, lanes, counting) as lanes_reporting,
        measured_kmh is null and any_kmh is not null as speed_estimated,
        not total and counting < lanes as flow_estimated
    from summed
    join widths using (station)
    anti join (select station, start_s, false as total from summed where total) using (station, start_s, total)
)

select *, density(lane_flow_vph, speed_kmh, occupancy) as lane_density_vpkm from combined

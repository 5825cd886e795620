-- One row per pair of working neighbours and period of five minutes, or of one bin if that is longer.
--   net inflow = the flow out at the downstream station - the flow in at the upstream one + the gain in stored vehicles
-- A station works in a period if it measured the flow of all its lanes for half of it. Otherwise the stations on either
-- side of it are neighbours. Estimated flows are never used, and the net inflow needs four fifths of the period.
-- The vehicles stored between two stations are their distance times their mean density. The density at the edge of a
-- period is the mean of the bins on both sides of the edge, so that what one period stores the next one has.
-- Inputs: station_intervals, usual_flows (station, period, usual_vph), periods (origin_s, bin_s, period_s, travel_sign).
with delivered as (
    select
        (start_s - origin_s) // period_s as period,
        min(start_s) as first_s,
        max(start_s + bin_s) - min(start_s) as interval_s
    from station_intervals
    cross join periods
    group by all
),

measured as (
    select
        station,
        position_km,
        start_s,
        (start_s - origin_s) // period_s as period,
        flow_vph,
        case
            when flow_vph > 0 then flow_vph / speed_kmh
            when speed_kmh is null then 0  -- an empty road
            else lane_density_vpkm * lanes_reporting  -- a standstill
        end as density_vpkm
    from station_intervals
    cross join periods
    where flow_vph is not null and not flow_estimated
),

by_period as (
    select
        station,
        position_km,
        period,
        count(*) as bins,
        exact_sum(flow_vph) / count(*) as flow_vph,
        arg_min(density_vpkm, start_s) as first_vpkm,
        arg_max(density_vpkm, start_s) as last_vpkm
    from measured
    group by all
),

working as (
    select
        station,
        position_km,
        period,
        first_s,
        interval_s,
        flow_vph,
        bins * bin_s / interval_s as coverage,
        if(lag(period) over in_time = period - 1, lag(last_vpkm) over in_time, null) as before_vpkm,
        if(lead(period) over in_time = period + 1, lead(first_vpkm) over in_time, null) as after_vpkm,
        (last_vpkm + coalesce(after_vpkm, last_vpkm) - first_vpkm - coalesce(before_vpkm, first_vpkm)) / 2 as gain_vpkm
    from by_period
    join delivered using (period)
    cross join periods
    window in_time as (partition by station order by period)
    qualify coverage >= 0.5
),

pairs as (
    select
        station as upstream,
        lead(station) over along as downstream,
        first_s,
        interval_s,
        position_km as upstream_km,
        lead(position_km) over along as downstream_km,
        flow_vph as upstream_flow_vph,
        lead(flow_vph) over along as downstream_flow_vph,
        (gain_vpkm + lead(gain_vpkm) over along) / 2 as mean_gain_vpkm,
        least(coverage, lead(coverage) over along) as pair_coverage,
        lead(usual_vph) over along / usual_vph as usual_ratio
    from working
    left join usual_flows using (station, period)
    cross join (select travel_sign from periods)
    window along as (partition by period order by travel_sign * position_km, station)
)

select
    upstream,
    downstream,
    make_timestamptz(first_s * 1000000) as start_time,
    interval_s,
    upstream_km,
    downstream_km,
    upstream_flow_vph,
    downstream_flow_vph,
    mean_gain_vpkm * abs(downstream_km - upstream_km) * 3600 / interval_s as storage_change_vph,
    if(pair_coverage >= 0.8, downstream_flow_vph - upstream_flow_vph + storage_change_vph, null) as net_inflow_vph,
    upstream_flow_vph * (usual_ratio - 1) as usual_net_inflow_vph,
    pair_coverage as coverage
from pairs
where downstream is not null
order by upstream_km, upstream, first_s

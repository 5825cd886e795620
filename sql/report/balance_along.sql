-- One row per pair of stations that the report draws: its mean balance over the day, by position.
-- While a station is out, the two around it are a pair. Of pairs that overlap so, the one with more time is drawn.
-- Input: station_balance.
with pairs as (
    select
        upstream,
        downstream,
        upstream_km,
        downstream_km,
        least(upstream_km, downstream_km) as low_km,
        greatest(upstream_km, downstream_km) as high_km,
        sum(interval_s) / 3600 as hours,
        weighted_avg(net_inflow_vph::double, interval_s) as net_inflow_vph,
        -- A usual value for a small part of the time would not compare with the day's mean.
        if(
            count(usual_net_inflow_vph) >= 0.8 * count(*), weighted_avg(usual_net_inflow_vph::double, interval_s), null
        ) as usual_net_inflow_vph,
        weighted_avg(upstream_flow_vph::double, interval_s) as upstream_flow_vph,
        weighted_avg(downstream_flow_vph::double, interval_s) as downstream_flow_vph
    from station_balance
    where net_inflow_vph is not null
    group by all
)

select *
from pairs
anti join pairs as other
    on other.low_km < pairs.high_km and other.high_km > pairs.low_km
    and (other.hours, other.low_km - other.high_km) > (pairs.hours, pairs.low_km - pairs.high_km)
order by low_km, high_km, upstream

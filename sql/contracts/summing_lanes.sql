-- One row per station that has a lane whose count is nearly always the sum of its other lanes' counts.
-- Input: at_stations (the day's records).
with busy as (
    select station, lane, start_s, coalesce(count, flow_vph) as amount from at_stations where amount > 0
),

intervals as (
    select station, if(abs(2 * max(amount) - sum(amount)) < 0.01, arg_max(lane, amount), null) as summing_lane
    from busy
    group by station, start_s
    having count(*) >= 3
)

select station, mode(summing_lane) as lane
from intervals
group by station
having count(*) >= 20 and count(summing_lane) >= 0.9 * count(*) and mode(summing_lane) <> 'all'
order by station

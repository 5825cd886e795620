-- One row per station that has a lane whose count is nearly always the sum of its other lanes' counts.
-- Input: at_stations (the day's records).
with busy as not materialized (
    select station, lane, start_s, coalesce(count, flow_vph) as amount from at_stations where amount > 0
),

intervals as (
    select station, start_s, max(amount) as amount, abs(2 * max(amount) - sum(amount)) < 0.01 as has_sum
    from busy
    group by station, start_s
    having count(*) >= 3
),

suspects as (
    select station from intervals group by station having count(*) >= 20 and count_if(has_sum) >= 0.9 * count(*)
)

select station, mode(lane) as lane
from busy
semi join (from intervals semi join suspects using (station) where has_sum) using (station, start_s, amount)
group by station
having mode(lane) <> 'all'
order by station

-- One row per interval for which a lane has no record, although it has others that day and the corridor has some then.
-- Input: at_stations (the day's records).
with times as (
    select distinct start_s // 900 as quarter from at_stations
),

bounds as (
    select min(start_s) as first_s, max(start_s) as last_s from at_stations
),

with_gaps as (
    select
        station,
        lane,
        start_s,
        interval_s,
        lag(start_s) over detector is null as is_first,
        coalesce(lead(start_s) over detector, last_s + interval_s) as next_s,
        first_s
    from at_stations
    cross join bounds
    window detector as (partition by station, lane order by start_s)
),

absent as (
    select
        station, lane, interval_s,
        unnest(range(start_s + interval_s, next_s - interval_s // 2, interval_s)) as start_s
    from with_gaps
    where next_s - start_s > interval_s
    union all
    select station, lane, interval_s, unnest(range(start_s - interval_s, first_s - 1, -interval_s))
    from with_gaps
    where is_first
)

select station, lane, start_s, interval_s from absent where start_s // 900 in (from times)

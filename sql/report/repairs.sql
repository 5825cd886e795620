-- One row per lane and fault on the chosen days, with the day since which it has been faulty without a break.
-- Inputs: detector_health (also of the weeks before), stations, chosen (the freeway-days of the report).
with judged as (
    select
        *,
        verdict not in ('good', 'excluded') as faulty,
        max(day) filter (verdict = 'good') over (partition by freeway, direction, station, lane order by day) as last_good
    from detector_health
),

dated as (
    select *, min(day) filter (faulty) over (partition by freeway, direction, station, lane, last_good) as since
    from judged
),

newest as (
    select freeway, direction, max(day) as newest_day
    from detector_health
    semi join chosen using (freeway, direction, day)
    group by all
),

faults as (
    select
        freeway,
        direction,
        station,
        lane,
        round(arg_max(position_km, day), 3) as position_km,
        verdict as fault,
        arg_max(evidence, day) as evidence,
        arg_max(since, day) as since,
        max(day) as last_day,
        count(*) as days,
        max(day) = any_value(newest_day) as still_faulty
    from dated
    semi join chosen using (freeway, direction, day)
    join newest using (freeway, direction)
    left join stations using (freeway, direction, day, station)
    where faulty
    group by freeway, direction, station, lane, verdict
)

select * from faults order by still_faulty desc, since, freeway, direction, position_km, station, lane, fault

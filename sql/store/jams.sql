-- One row per jam of five minutes or more, on the day that it starts. Its parts on either side of midnight
-- are joined, and it takes its kind and head from the part that lasts longest.
-- A jam is a possible incident if it keeps its place for ten minutes, and fewer than a fifth of the
-- comparable days had one at that place and time.
-- Comparable are the days within eight weeks, weekday or weekend alike, that have records for that time.
-- Inputs: jam_parts, freeway_days.
with recursive parts as materialized (
    select *, row_number() over (order by freeway, direction, day, part) as id from jam_parts
),

links as materialized (
    select early.id as early, late.id as late
    from parts as early
    join parts as late
        on (late.freeway, late.direction, late.day) = (early.freeway, early.direction, early.day + 1)
    where epoch(late.start_time) - epoch(early.end_time) <= 900
        and late.opening_km[1] <= early.closing_km[2] + 0.5 and early.closing_km[1] <= late.opening_km[2] + 0.5
),

reached (id, other) as (
    select id, id from parts
    union
    select id, if(other = early, late, early) from reached join links on other in (early, late)
),

whole as materialized (
    select
        freeway,
        direction,
        jam,
        min(day) as day,
        min(start_time) as start_time,
        max(end_time) as end_time,
        first(parts order by end_time - start_time desc, id) as main,
        first(kind order by end_time - start_time desc, id) <> 'moving_cluster'
            and epoch(max(end_time)) - epoch(min(start_time)) >= 600 as stays,
        max(max_length_km) as max_length_km,
        round(sum(delay_veh_h), 3) as delay_veh_h,
        min(min_speed_kmh) as min_speed_kmh,
        min(from_km) as from_km,
        max(to_km) as to_km
    from parts
    join (select id, min(other) as jam from reached group by id) using (id)
    group by freeway, direction, jam
    having epoch(max(end_time)) - epoch(min(start_time)) >= 300
),

-- The instant on each comparable day that matches the jam's start.
comparable as (
    select
        jam,
        whole.freeway,
        whole.direction,
        main.head_km,
        other.day,
        epoch(other.day_start) + epoch(whole.start_time) - epoch(own.day_start) as then_s
    from whole
    join freeway_days as own using (freeway, direction, day)
    join freeway_days as other using (freeway, direction)
    where abs(other.day - whole.day) between 1 and 56 and (isodow(other.day) > 5) = (isodow(whole.day) > 5)
        and then_s between epoch(other.first_time) - 900 and epoch(other.last_time) + 900
),

recurrence as (
    select jam, count(distinct comparable.day) as days, count(distinct parts.day) as jammed_days
    from comparable
    left join parts
        on (parts.freeway, parts.direction, parts.day) = (comparable.freeway, comparable.direction, comparable.day)
        and (
            abs(parts.head_km - comparable.head_km) <= 1
            or (parts.kind = 'homogeneous' and comparable.head_km between parts.from_km and parts.to_km)
        )
        and then_s between epoch(parts.start_time) - 3600 and epoch(parts.end_time) + 3600
    group by jam
)

select
    freeway, direction, day, start_time, end_time, main.head_km, max_length_km, delay_veh_h, main.kind,
    main.wave_speed_kmh, main.wave_period_s, min_speed_kmh, from_km, to_km,
    if(days >= 2, jammed_days < days / 5 and stays, null) as possible_incident
from whole
left join recurrence using (jam)

-- One row per jam of five minutes or more, on the day that it starts. Its parts on either side of midnight
-- are joined, and it takes its kind and head from the part that lasts longest.
-- docs/applications.md says in words when a jam is a possible incident.
-- Comparable are the days within eight weeks, weekday or weekend alike, that have records for that time.
-- Parts from before heads were recorded have NULL for them, and are judged by how rare they are alone.
-- Inputs: jam_parts, freeway_days.
with recursive parts as materialized (
    select
        freeway, direction, day, start_time, end_time, head_km, max_length_km, delay_veh_h, kind, wave_speed_kmh,
        wave_period_s, min_speed_kmh, from_km, to_km, opening_km, closing_km, head_beyond_data, discharge_vph,
        discharge_drop, front_start, front_end, standing_s, lost_capacity, heavily_loaded,
        row_number() over (order by freeway, direction, day, part) as id
    from jam_parts
),

-- Where several jams meet at midnight, each part goes on from the one whose head is nearest.
links as materialized (
    select early.id as early, late.id as late
    from parts as early
    join parts as late
        on (late.freeway, late.direction, late.day) = (early.freeway, early.direction, early.day + 1)
    where epoch(late.start_time) - epoch(early.end_time) <= 900
        and late.opening_km[1] <= early.closing_km[2] + 0.5 and early.closing_km[1] <= late.opening_km[2] + 0.5
        and not coalesce(
            least(early.standing_s, late.standing_s) > 0 and abs(early.head_km - late.head_km) > 1.5, false
        )
    qualify rank() over (partition by late.id order by abs(early.head_km - late.head_km)) = 1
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
        first(parts order by start_time, id) as opening,
        coalesce(
            sum(standing_s) > 0,
            first(kind order by end_time - start_time desc, id) <> 'moving_cluster'
                and epoch(max(end_time)) - epoch(min(start_time)) >= 600
        ) as stands,
        bool_or(lost_capacity) as lost_capacity,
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
        main.discharge_vph,
        other.day,
        epoch(other.day_start) + epoch(whole.start_time) - epoch(own.day_start) as then_s
    from whole
    join freeway_days as own using (freeway, direction, day)
    join freeway_days as other using (freeway, direction)
    where abs(other.day - whole.day) between 1 and 56 and (isodow(other.day) > 5) = (isodow(whole.day) > 5)
        and then_s between epoch(other.first_time) - 900 and epoch(other.last_time) + 900
),

-- How many of those days had a jam there at that time, and how many of them one with as low a discharge.
recurrence as (
    select
        jam,
        count(distinct comparable.day) as days,
        count(distinct parts.day) as jammed_days,
        count(distinct case when parts.discharge_vph < 1.15 * comparable.discharge_vph then parts.day end) as low_days
    from comparable
    left join parts
        on (parts.freeway, parts.direction, parts.day) = (comparable.freeway, comparable.direction, comparable.day)
        and (
            abs(parts.head_km - comparable.head_km) <= 1
            or (parts.standing_s is null and parts.kind = 'homogeneous'
                and comparable.head_km between parts.from_km and parts.to_km)
        )
        and then_s between epoch(parts.start_time) - 3600 and epoch(parts.end_time) + 3600
    group by jam
),

-- What the place lets through when it is jammed on those days, at any time.
usual as (
    select jam, median(parts.discharge_vph) as usual_discharge_vph
    from comparable
    join parts using (freeway, direction, day)
    where abs(parts.head_km - comparable.head_km) <= 1 and parts.standing_s > 0 and not parts.lost_capacity
    group by jam
    having count(distinct day) >= 2
),

-- A cleared incident releases its queue, which then jams the next bottleneck downstream.
surges as (
    select distinct jam
    from whole
    join freeway_days using (freeway, direction, day)
    join parts as cleared using (freeway, direction)
    where cleared.lost_capacity and cleared.day between whole.day - 1 and whole.day
        and (main.head_km - cleared.head_km) * case when travel = 'decreasing' then -1 else 1 end between -2 and 25
        and opening.front_start > cleared.front_start
        and epoch(opening.front_start) - epoch(cleared.front_end) between -600 and 1800
)

select
    freeway, direction, day, start_time, end_time, main.head_km, max_length_km, delay_veh_h, main.kind,
    main.wave_speed_kmh, main.wave_period_s, min_speed_kmh, from_km, to_km,
    case
        when main.head_beyond_data then false
        when lost_capacity then not coalesce(low_days >= greatest(2, days / 2), false)
        when stands and main.discharge_vph < 0.75 * usual_discharge_vph and jammed_days - low_days >= days / 2 then true
        when jam in (from surges) then false
        when days >= 2 then
            stands and jammed_days < days / 5
            and not coalesce(main.heavily_loaded and main.discharge_vph >= 0.9 * usual_discharge_vph, false)
    end as possible_incident,
    main.head_beyond_data, main.discharge_vph, main.discharge_drop
from whole
left join recurrence using (jam)
left join usual using (jam)

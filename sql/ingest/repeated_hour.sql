-- The records of the hour that the clocks show twice in autumn, each given to one of the two.
-- A detector's order in the file decides. Where it shows the hour only once, nothing can.
-- Input: held (the records whose two possible starts differ, with `turn` rising as the file's time does).
with ordered as (
    select
        *,
        count(*) over same_time as copies,
        row_number() over (same_time order by turn) as copy,
        count(distinct (count, flow_vph, speed_kmh, occupancy)) over same_time as readings,
        (count, flow_vph, speed_kmh, occupancy) is distinct from first((count, flow_vph, speed_kmh, occupancy)) over (
            same_time order by turn
        ) as other_reading,
        max(start_s) over (detector rows between unbounded preceding and 1 preceding) as latest_before,
        min(start_s) over (detector rows between 1 following and unbounded following) as earliest_after
    from held
    window
        same_time as (partition by part, station, lane, start_s),
        detector as (partition by part, station, lane order by turn)
),

decided as (
    select
        *,
        case
            when readings = 2 then other_reading
            when copies > 1 then copy > copies / 2
            when latest_before > start_s then true
            when earliest_after < start_s then false
        end as second_pass
    from ordered
)

select
    * exclude (copies, copy, readings, other_reading, latest_before, earliest_after, second_pass, turn) replace (
        if(second_pass, later_start_s, start_s) as start_s,
        if(second_pass is null, 'ambiguous_time', null) as problem
    )
from decided

-- The points of the hour that the clocks show twice in autumn, each given to one of the two.
-- Three things can decide: a file in the order of time goes back once; so does a trip that is under way as the clocks
-- change; and a trip that runs into the hour, or out of it, goes on within ten minutes.
-- Inputs: held (the points whose two possible starts differ, with `turn` rising as the file's time does), settled (the
-- file's other points), file_order.
with steps as (
    select
        *,
        lag(start_s) over (order by turn) - start_s > 1800 as file_goes_back,
        lag(start_s) over (partition by part, trip order by turn) - start_s > 1800 as trip_goes_back
    from held
),

ends as (
    select part, trip, min(start_s) as earliest_s, max(later_start_s) as latest_s from held group by all
),

beyond as (
    select
        part,
        trip,
        bool_or(earliest_s - start_s between 0 and 600) as runs_in,
        bool_or(start_s - latest_s between 0 and 600) as runs_out
    from ends
    join settled using (part, trip)
    group by all
),

decided as (
    select
        *,
        case
            when is_in_order_of_time and bool_or(file_goes_back) over ()
                then coalesce(bool_or(file_goes_back) over (order by turn), false)
            when bool_or(trip_goes_back) over (partition by part, trip)
                then coalesce(bool_or(trip_goes_back) over (partition by part, trip order by turn), false)
            when runs_in <> runs_out then runs_out
        end as second_pass
    from steps
    left join beyond using (part, trip)
    cross join file_order
)

select
    * replace (if(second_pass, later_start_s, start_s) as start_s),
    if(second_pass is null, 'ambiguous_time', null) as problem
from decided

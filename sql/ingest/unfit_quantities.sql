-- One row per quantity that came in tables of its own and does not fit the counts, with the cause in words.
-- Joining them all the same would halve or multiply the intervals, and so the flows.
-- Input: unjoined (`lane` may end in a separator and the one quantity that the row has).
with marked as (
    select
        station,
        split_part(lane, chr(30), 1) as lane,
        split_part(split_part(lane, chr(30), 2), '_', 1) as quantity,  -- '' for the counts
        start_s
    from unjoined
),

-- Only the stations that have counts, and the time in which they do.
compared as (
    select
        *,
        usual_length(start_s - lag(start_s) over (partition by station, lane, quantity order by start_s)) as gap_s,
        bool_or(quantity = '') over (partition by station, lane, start_s) as meets_a_count
    from marked
    qualify start_s between min(start_s) filter (quantity = '') over (partition by station)
        and max(start_s) filter (quantity = '') over (partition by station)
),

by_quantity as (
    select quantity, mode(gap_s order by gap_s) as interval_s, avg(meets_a_count::integer) as met from compared group by all
)

select
    if(
        extra.interval_s <> counts.interval_s,
        printf('its counts come every %d s, but its %s every %d s', counts.interval_s, extra.quantity, extra.interval_s),
        printf('its %s is given for other times or lanes than its counts', extra.quantity)
    ) as cause
from by_quantity as extra
join by_quantity as counts on counts.quantity = '' and extra.quantity <> ''
where extra.interval_s <> counts.interval_s or extra.met < 0.2
order by extra.quantity

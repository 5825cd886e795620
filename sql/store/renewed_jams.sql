-- One row per jam, with its month: derived anew within the renewed spans, and as stored outside them.
-- Inputs: jams (as derived now), stored_jams, renewed (a span of days for each corridor).
with new as (
    select jams.*
    from jams
    join renewed using (freeway, direction)
    where day between first_day and last_day
),

old as (
    select stored_jams.*
    from stored_jams
    left join renewed using (freeway, direction)
    where not coalesce(day between first_day and last_day, false)
)

select *, date_trunc('month', day)::date as month from (from new union all by name from old)

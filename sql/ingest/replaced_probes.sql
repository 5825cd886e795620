-- One row per earlier record of probes or segments that a newer delivery of the same file replaces, on one freeway-day.
--
-- A series is a trip, or a segment. A delivery replaces the corridor's records from its first time to its last, if it
-- has about as many series as there were, or if it is in the order of time and has half as many. Any other delivery,
-- such as a few late trips, or a file sorted by segment that broke off, replaces only its own series, each within its
-- own span.
-- Inputs: newer, older (with id).
with whole_file as (
    select
        min(start_s) as from_s,
        max(start_s) as until_s,
        count(distinct (trip, from_km, to_km)) as own_series,
        abs(corr(line, start_s)) between 0.8 and 1.01 as is_in_order_of_time
    from newer
),

within as (
    select older.*, (trip, from_km, to_km) as series
    from older
    cross join whole_file
    where start_s between from_s and until_s
),

reach as (
    select
        own_series >= 0.9 * earlier_series
        or (is_in_order_of_time and own_series >= greatest(2, earlier_series / 2)) as whole_corridor
    from whole_file
    cross join (select count(distinct series) as earlier_series from within)
),

spans as (
    select (trip, from_km, to_km) as series, min(start_s) as from_s, max(start_s) as until_s from newer group by all
)

select id
from within
cross join reach
left join spans using (series)
where whole_corridor or start_s between from_s and until_s

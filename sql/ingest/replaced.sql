-- One row per earlier record that a newer delivery of the same file replaces, on one freeway-day.
--
-- A delivery replaces the corridor's records from its first time to its last. But a file shows that a station has no
-- records only if it runs through the stations again and again as time goes on. Any other delivery, such as a few late
-- detectors, or a file sorted by station that broke off, replaces only its own detectors, each within its own span.
-- A detector's stray records, such as two late minutes, cover no span: they replace only those of their own times.
-- Inputs: newer (with end_s), older (with id).
with whole_file as (
    select
        min(start_s) as from_s,
        max(end_s) as until_s,
        min(line) + (max(line) - min(line)) / 4 as early_line,
        max(line) - (max(line) - min(line)) / 4 as late_line,
        arg_max(start_s, line) as closing_from_s,
        arg_max(end_s, line) as closing_until_s
    from newer
),

steps as (
    select *, start_s - lag(start_s) over (partition by station, lane order by start_s) as step_s from newer
),

spans as (
    select
        station,
        lane,
        count(*) as records,
        count(*) >= 4 and count(*) * median(step_s) >= 0.8 * (max(start_s) - min(start_s)) as is_regular,
        min(start_s) as from_s,
        max(end_s) as until_s,
        min(line) <= any_value(early_line) and max(line) >= any_value(late_line) as runs_through,
        bool_or(start_s >= closing_from_s and start_s < closing_until_s) as is_in_closing_interval
    from steps
    cross join (select * exclude (from_s, until_s) from whole_file)
    group by station, lane
),

earlier_counts as (
    select station, lane, count(*) as earlier_records
    from older
    join spans using (station, lane)
    where start_s >= from_s and start_s < until_s
    group by station, lane
),

detectors as (
    select *, is_regular or records * 2 >= coalesce(earlier_records, 0) as covers_its_span
    from spans
    left join earlier_counts using (station, lane)
),

reach as (
    select count(distinct station) >= greatest(2, (select count(distinct station) from older) / 2) as whole_corridor
    from detectors
    where runs_through and covers_its_span
)

select id
from older
cross join whole_file
cross join reach
left join detectors using (station, lane)
where (covers_its_span and start_s >= detectors.from_s and start_s < detectors.until_s)
    or id in (select id from older semi join newer using (station, lane, start_s))
    or (
        whole_corridor and start_s >= whole_file.from_s and start_s < whole_file.until_s
        -- The file may have broken off within the interval of its last line.
        and not (start_s >= closing_from_s and start_s < closing_until_s and is_in_closing_interval is false)
    )

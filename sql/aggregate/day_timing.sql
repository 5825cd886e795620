-- One row: the length of the freeway-day's bins, and where the first starts.
-- Bins follow the records, also where those start off the clock's own minutes. A day is regular if each
-- record is exactly one bin.
-- Inputs: raw_records, settings.
with starts as (
    select interval_s, (start_s - day_start_s) % interval_s as phase_s, count(*) as records
    from raw_records
    cross join (select day_start_s from settings)
    group by all
),

commonest as (
    select interval_s from starts group by interval_s order by sum(records * interval_s) desc, interval_s limit 1
),

phase as (
    select phase_s from starts semi join commonest using (interval_s)
    qualify records > sum(records) over () / 2
)

select
    (from commonest) as bin_s,
    day_start_s + coalesce((from phase), 0) as origin_s,
    ceil((day_end_s - day_start_s) / (from commonest))::integer as bins,
    (select count(*) = 1 from starts) as regular
from settings

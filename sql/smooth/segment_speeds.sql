-- One row per usable segment and interval of a day and its margins, by time.
-- Inputs: segment_records (of the day and its neighbours).
select
    least($sign * from_km, $sign * to_km) as from_km,
    greatest($sign * from_km, $sign * to_km) as to_km,
    epoch_us("timestamp") / 1e6 as start_s,
    start_s + interval_s as end_s,
    speed_kmh
from segment_records
where flag is null and speed_kmh is not null and "timestamp" >= $from_time and "timestamp" < $until_time
order by 3, 1, 2, 4, 5

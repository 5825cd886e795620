-- One row per usable point of a day and its margins, by time. The order does not depend on the trips' salted ids.
-- Inputs: probe_records (of the day and its neighbours).
select
    $sign * position_km as along_km,
    epoch_us("timestamp") / 1e6 as time_s,
    speed_kmh,
    hash(trip) as trip
from probe_records
where flag is null and speed_kmh is not null and "timestamp" >= $from_time and "timestamp" < $until_time
order by time_s, along_km, speed_kmh

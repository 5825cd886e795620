-- One row per segment and start, with its interval, its speed and its travel time. What the file gave stays as it is.
-- Inputs: winners, whole_day (the interval that the day's times show).
select
    start_s,
    line,
    part,
    source_file,
    from_km,
    to_km,
    coalesce(interval_s, inferred_s)::integer as interval_s,
    coalesce(winners.speed_kmh, 3600 * abs(to_km - from_km) / nullif(winners.travel_time_s, 0)) as speed_kmh,
    coalesce(winners.travel_time_s, 3600 * abs(to_km - from_km) / nullif(winners.speed_kmh, 0)) as travel_time_s,
    winners.interval_s is not null as _interval_stated,
    winners.speed_kmh is not null as _speed_stated,
    winners.travel_time_s is not null as _travel_time_stated
from winners
cross join whole_day
order by start_s, from_km, to_km

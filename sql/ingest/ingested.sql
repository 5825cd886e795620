-- One row per parsed record, with its freeway-day (`part`) or the reason to reject its line.
-- Inputs: parsed (a batch of a file), routes (the station and freeway-day of each pair of id and date).
select
    routes.part,
    parsed.line,
    routes.station,
    parsed.lane::varchar as lane,
    parsed.start_s,
    parsed.later_start_s,
    parsed.interval_s::integer as interval_s,
    parsed.count,
    parsed.flow_vph,
    parsed.speed_kmh,
    parsed.occupancy,
    coalesce(parsed.imputed, false) as imputed,
    coalesce(parsed.problem::varchar, routes.problem) as problem
from parsed
join routes using (route)

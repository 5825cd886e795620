-- One row per stored point of a trip, in the columns of _delivered_probes.
-- Input: probe_records (with the store's own columns).
select
    _part as part,
    line,
    epoch_ms("timestamp") / 1000 as start_s,
    ('0x' || trip)::ubigint as trip,
    position_km,
    speed_kmh
from probe_records

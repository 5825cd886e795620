-- One row per stored speed of a segment, with the values that its file gave, in the columns of _delivered_probes.
-- Input: segment_records (with the store's own columns).
select
    _part as part,
    line,
    epoch_ms("timestamp") / 1000 as start_s,
    if(_turned, to_km, from_km) as from_km,
    if(_turned, from_km, to_km) as to_km,
    if(_interval_stated, interval_s, null) as interval_s,
    if(_speed_stated, speed_kmh, null) as speed_kmh,
    if(_travel_time_stated, travel_time_s, null) as travel_time_s
from segment_records

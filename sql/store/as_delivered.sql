-- One row per stored record, with the values that its file gave: the columns of _delivered.
-- Input: stored_records (raw_records, with the store's own columns).
select
    _part as part,
    line,
    coalesce(_site, station) as station,
    lane,
    epoch_us(start_time) // 1000000 as start_s,
    if(_interval_stated, interval_s, null) as interval_s,
    if(_count_stated, count, null) as count,
    _flow_vph as flow_vph,
    if(_zero_speed, 0, speed_kmh) as speed_kmh,
    occupancy,
    flag is not distinct from 'imputed' as imputed
from stored_records

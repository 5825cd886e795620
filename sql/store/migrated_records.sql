-- One row per record of a format 1 raw_records, with what is needed to give it back as delivered.
-- Inputs: old_records, delivered (the same records as format 1 kept them a second time), parts (with source_rank).
with named as (
    select delivered.*, source_file, source_rank from delivered join parts using (part)
)

select
    old_records.*,
    named.part as _part,
    named.interval_s is not null as _interval_stated,
    named.count is not null as _count_stated,
    named.flow_vph as _flow_vph,
    coalesce(named.speed_kmh = 0, false) as _zero_speed
from old_records
join named
    on (named.source_file, named.line, named.station, named.lane)
    = (old_records.source_file, old_records.line, old_records.station, old_records.lane)
    and named.start_s = epoch(old_records.start_time)
qualify row_number() over (partition by named.station, named.lane, named.start_s order by source_rank desc) = 1
order by named.source_rank, named.line, named.lane

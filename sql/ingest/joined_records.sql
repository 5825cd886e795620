-- One row per station, lane and start, where speeds or occupancies came in other tables than the counts.
-- A record that several rows make up has no part. Those rows are kept beside it.
-- Where two rows have a speed, or two an occupancy, the file whose name sorts last wins.
-- Input: unjoined (`lane` may end in a separator and the one quantity that the row has).
with marked as (
    select * replace (split_part(lane, chr(30), 1) as lane), contains(lane, chr(30)) as is_extra from unjoined
)

select
    if(bool_or(is_extra), null, any_value(part)) as part,
    first(line order by is_extra, source_rank desc, line) as line,
    station,
    lane,
    start_s,
    max(interval_s) as interval_s,
    max(count) as count,
    max(flow_vph) as flow_vph,
    arg_max(speed_kmh, (source_rank, line)) as speed_kmh,
    arg_max(occupancy, (source_rank, line)) as occupancy,
    bool_or(imputed) as imputed,
    first(source_file order by is_extra, source_rank desc, line) as source_file,
    first(source_rank order by is_extra, source_rank desc, line) as source_rank,
    first(file_interval_s order by is_extra, source_rank desc, line) as file_interval_s,
    coalesce(max(speed_kmh) - min(speed_kmh) > 1 or max(occupancy) - min(occupancy) > 0.01, false) as conflicts
from marked
group by station, lane, start_s

-- One row per record that loses to another of the same station, lane and start.
-- The rule: the file whose name sorts last wins, and within a file the last line.
-- Input: delivered (the freeway-day's records from all files; source_rank follows the file names).
with repeated as (
    select station, lane, start_s
    from delivered
    group by all
    having count(*) > 1
),

losers as (
    select delivered.*
    from delivered
    semi join repeated using (station, lane, start_s)
    qualify row_number() over (partition by station, lane, start_s order by source_rank desc, line desc) > 1
)

select
    source_file,
    source_rank,
    line,
    lane,
    'duplicate' as reason,
    printf(
        '%s, station %s, lane %s: %s', to_timestamp(start_s)::varchar, station, lane,
        concat_ws(', ', 'count ' || count, 'flow_vph ' || flow_vph, 'speed_kmh ' || speed_kmh, 'occupancy ' || occupancy)
    ) as text
from losers

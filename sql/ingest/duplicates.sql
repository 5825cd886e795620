-- One row per record that loses to another of the same station, lane and start, and whether their values conflict.
-- The rule: the file whose name sorts last wins, and within a file the last line, unless its lines are to be added.
-- Inputs: ranked (the freeway-day's records from all files; source_rank follows the file names), rules.
with repeated as (
    select station, lane, start_s
    from ranked
    group by all
    having count(*) > 1
),

losers as (
    select
        ranked.*,
        (count, flow_vph, speed_kmh, occupancy)
            is distinct from first((count, flow_vph, speed_kmh, occupancy)) over rivals as conflicts,
        source_rank = first(source_rank) over rivals as within_file
    from ranked
    semi join repeated using (station, lane, start_s)
    cross join rules
    window rivals as (partition by station, lane, start_s order by source_rank desc, line desc)
    qualify row_number() over rivals > 1 and not (adding and within_file)
)

select
    source_file,
    part,
    line,
    lane,
    conflicts,
    within_file,
    'duplicate' as reason,
    printf(
        '%s, station %s, lane %s: %s', to_timestamp(start_s)::varchar, station,
        replace(replace(lane, chr(31), ', class '), chr(30), ', only '),
        concat_ws(
            ', ', 'count ' || count, 'flow_vph ' || flow_vph, 'speed_kmh ' || speed_kmh, 'occupancy ' || occupancy
        )
    ) as text
from losers

-- One row per record that loses to another of the same trip or segment and time, and whether their values conflict.
-- The rule: the file whose name sorts last wins, and within a file the last line. But points of one file that lie at
-- different positions are no duplicates, since a vehicle may report more often than its timestamps show.
-- Input: repeated (the records that share their trip or segment and time with another; source_rank follows the names).
with rivals as (
    select
        *,
        source_rank = max(source_rank) over same_time as within_file,
        row_number() over same_place as place,
        (speed_kmh, travel_time_s) is distinct from first((speed_kmh, travel_time_s)) over same_place
            or first(source_rank) over same_place < max(source_rank) over same_time as conflicts
    from repeated
    window
        same_time as (partition by trip, from_km, to_km, start_s),
        same_place as (partition by trip, from_km, to_km, start_s, position_km order by source_rank desc, line desc)
)

select
    id,
    source_file,
    line,
    conflicts,
    within_file,
    'duplicate' as reason,
    to_timestamp(start_s)::varchar || ', ' || concat_ws(
        ', ', 'position_km ' || position_km, 'from_km ' || from_km, 'to_km ' || to_km, 'speed_kmh ' || speed_kmh,
        'travel_time_s ' || travel_time_s
    ) as text
from rivals
where place > 1 or not within_file

-- One row per station, lane and start, where several rows make up a record: vehicle classes, or duplicates that the
-- settings say to add. A row for all vehicles stands by itself, and the file whose name sorts last ousts the others.
-- The sum is no delivered record, so it has no part. The rows that it is made of are kept beside it.
-- Input: winners (`lane` may end in a separator and a class).
with classed as (
    select * replace (split_part(lane, chr(31), 1) as lane), contains(lane, chr(31)) as is_class from winners
),

counting as (
    select *
    from classed
    qualify rank() over (partition by station, lane, start_s order by source_rank desc, is_class) = 1
),

weighted as (
    select *, if(speed_kmh > 0 and speed_kmh < 250, coalesce(count, flow_vph, 1), null) as weight from counting
)

select
    null::bigint as part,
    min(line) as line,
    station,
    lane,
    start_s,
    max(interval_s) as interval_s,
    if(count(count) = count(*), exact_sum(count), null) as count,
    -- The flows of classes add up. Those of the parts of one interval are rates, of which it has the mean.
    if(count(flow_vph) = count(*), exact_sum(flow_vph) / if(bool_and(is_class), 1, count(*)), null) as flow_vph,
    round(exact_sum(weight * speed_kmh) / nullif(exact_sum(weight), 0), 6) as speed_kmh,
    -- Each class may have its own occupancy, or repeat that of the lane.
    exact_sum(occupancy) / if(bool_and(is_class) and min(occupancy) < max(occupancy), 1, count(occupancy)) as occupancy,
    bool_or(imputed) as imputed,
    any_value(source_file) as source_file,
    any_value(source_rank) as source_rank,
    any_value(file_interval_s) as file_interval_s
from weighted
group by station, lane, start_s

-- One row per station, lane and quarter of an hour: all that the health rules need to know about it.
-- Inputs: raw_records, settings.
with records as (
    select
        *,
        (start_s - day_start_s) // 900 as block,
        flag is distinct from 'imputed' and coalesce(count, speed_kmh, occupancy) is not null as measured,
        flag is null and count > 0 and speed_kmh is not null as has_speed
    from raw_records
    cross join (select day_start_s, high_occupancy from settings)
),

measured as (
    select
        station,
        lane,
        block,
        count(*) as samples,
        sum(interval_s) as seconds,
        exact_sum(count) as vehicles,
        exact_sum(if(has_speed, count, 0)) as timed_vehicles,
        exact_sum(if(has_speed, count * speed_kmh, 0)) as speed_sum,
        sum((count > 0)::integer) as with_vehicles,
        sum((count = 0 and coalesce(occupancy, 0) = 0)::integer) as empty,
        sum((occupancy > high_occupancy)::integer) as high_occupancy,
        sum((count = 0 and occupancy > 0)::integer) as occupancy_alone,
        sum((count > 0 and occupancy = 0)::integer) as count_alone,
        sum((flag = 'impossible_count')::integer) as impossible_count,
        sum((flag = 'impossible_speed')::integer) as impossible_speed,
        sum((flag = 'zero_speed')::integer) as zero_speed,
        -- The value, if it is the same throughout and not 0.
        if(min(count) = max(count), nullif(max(count), 0), null) as only_count,
        if(min(speed_kmh) = max(speed_kmh), max(speed_kmh), null) as only_speed,
        if(min(occupancy) = max(occupancy), nullif(max(occupancy), 0), null) as only_occupancy
    from records
    where measured
    group by all
)

select * from measured

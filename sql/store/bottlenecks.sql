-- One row per place at which jams have their head, ranked by their delay.
-- Places without counts have no delay. They come last, ranked by their jams' lengths times their durations.
-- Each jam goes to the head within 1 km of its own around which most delay gathers.
-- Its usual discharge leaves out possible incidents. Its share is of the corridor's days that have a result.
-- Inputs: jams, freeway_days.
with weighed as materialized (
    select
        *,
        sum(round(1000 * coalesce(delay_veh_h, 0)) + 1) over (
            partition by freeway, direction order by head_km range between 0.35 preceding and 0.35 following
        ) as around
    from jams
),

placed as (
    select
        *,
        struct_extract(max({around: around, delay: coalesce(delay_veh_h, 0), km: head_km}) over (
            partition by freeway, direction order by head_km range between 1.001 preceding and 1.001 following
        ), 'km') as place_km
    from weighed
),

ranked as (
    select
        freeway,
        direction,
        place_km as head_km,
        count(distinct day) as days,
        count(*) as jams,
        round(sum(delay_veh_h), 3) as delay_veh_h,
        max(max_length_km) as max_length_km,
        median(case when not coalesce(possible_incident, false) then discharge_vph end) as discharge_vph,
        avg(head_beyond_data::integer) > 0.5 as head_beyond_data,
        sum(round(max_length_km * (epoch(end_time) - epoch(start_time)))) as extent_km_s
    from placed
    group by freeway, direction, place_km
),

observed as (
    select freeway, direction, count(*) as observed_days from freeway_days group by freeway, direction
)

select
    rank() over (order by delay_veh_h desc nulls last, case when delay_veh_h is null then extent_km_s end desc) as rank,
    freeway, direction, head_km, days, jams, delay_veh_h, max_length_km, round(discharge_vph) as discharge_vph,
    round(days / observed_days, 3) as share_of_days, head_beyond_data
from ranked
left join observed using (freeway, direction)

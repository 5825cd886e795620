-- One row per expected lane: the first fault that its own records show, if any, with the evidence.
-- Real jams have high occupancy and intervals without a vehicle, so those rules skip jammed blocks.
-- Inputs: raw_records, lane_blocks, station_blocks, stations, settings.
with seen as (
    select station, lane, count(*) filter (flag = 'imputed') as imputed from raw_records group by all
),

seen_by_station as (
    select station, list(lane) as names from seen group by station
),

-- Lanes that a station should have, but that sent nothing, get the lowest numbers that are free.
silent as (
    select
        station,
        unnest(case
            when names is null and lanes is null then ['all']
            when not list_contains(coalesce(names, []), 'all') and lanes > len(coalesce(names, [])) then list_filter(
                list_transform(range(1, lanes + 1), lambda number: number::varchar),
                lambda name: not list_contains(coalesce(names, []), name)
            )[:lanes - len(coalesce(names, []))]
        end) as lane,
        0 as imputed
    from stations
    left join seen_by_station using (station)
),

blocks as (
    select lane_blocks.*, judged, jammed, usual_flow_vph
    from lane_blocks
    join station_blocks using (station, block)
),

shares as (
    select
        station,
        lane,
        sum(samples) as samples_sent,
        sum(least(seconds, 900)) filter (judged) as judged_s,
        sum(impossible_count) / sum(samples) as impossible_counts,
        sum(impossible_speed) / sum(samples) as impossible_speeds,
        sum(zero_speed) / greatest(sum(with_vehicles), 10) as zero_speeds,
        sum(count_alone) filter (judged) / greatest(sum(samples) filter (judged), 10) as counts_alone,
        sum(empty) filter (busy) / greatest(sum(samples) filter (busy), 10) as empties,
        sum(blocks.high_occupancy) filter (free) / greatest(sum(samples) filter (judged), 10) as high_occupancies,
        sum(occupancy_alone) filter (free) / greatest(sum(samples) filter (judged), 200) as occupancies_alone
    from blocks
    cross join (select busy_lane_flow_vph from settings)
    cross join lateral (
        select judged and usual_flow_vph >= busy_lane_flow_vph as busy, judged and not jammed as free
    )
    group by station, lane
),

steady as (
    select station, lane, block, samples, seconds, kind, value
    from blocks
    cross join settings
    cross join lateral (values
        ('occupancy', only_occupancy::varchar),
        ('speed', if(judged, only_speed::varchar, null)),
        ('all', if(only_speed is not null or timed_vehicles = 0, only_count || ' ' || concat(only_speed), null)),
        ('none', if(vehicles = 0 and judged and usual_flow_vph >= busy_lane_flow_vph / 4, '0', null))
    ) as watched (kind, value)
    where value is not null
),

stretches as (
    select station, lane, kind, sum(seconds) / 3600 as hours
    from (select *, block - row_number() over (partition by station, lane, kind, value order by block) as run from steady)
    group by station, lane, kind, value, run
    having sum(samples) >= 10
),

longest as (
    select
        station,
        lane,
        max(hours) filter (kind = 'occupancy') as same_occupancy_h,
        max(hours) filter (kind = 'speed') as same_speed_h,
        max(hours) filter (kind = 'all') as same_record_h,
        max(hours) filter (kind = 'none') as no_vehicle_h
    from stretches
    group by all
),

-- A delivery of four hours is not an outage of twenty: limits refer to the time that was delivered.
delivery as (
    select
        sum(delivered_s) as delivered_s,
        -- At night some feeds leave out the intervals without a vehicle.
        any_value(min_samples_share) * if(bool_or(daytime), 1, 0.5) as least_share,
        greatest(least(any_value(stuck_hours), sum(delivered_s) / 3600 / 2), 1) as stuck_h
    from (select distinct block, delivered_s, daytime from station_blocks where judged)
    cross join settings
),

faults as (
    select
        station,
        lane,
        coalesce(samples_sent, 0) as samples,
        case
            when samples_sent is null and imputed > 0 then ['imputed', 'all its values are imputed']
            when samples_sent is null then ['no_data', 'it sent no value']
            when coalesce(judged_s, 0) <= least_share * delivered_s
                then ['insufficient_data', 'it covers ' || percent(coalesce(judged_s, 0) / delivered_s) || ' of the time delivered']
            when impossible_counts >= impossible_share
                then ['impossible_count', percent(impossible_counts) || ' of its counts are negative, or more than a lane can carry']
            when high_occupancies >= high_occupancy_share
                then ['high_occupancy', 'occupancy is above ' || high_occupancy || ' in ' || percent(high_occupancies) || ' of samples, with no jam around']
            when empties >= card_off_share
                then ['card_off', 'it saw nothing in ' || percent(empties) || ' of samples while the road was busy']
            when no_vehicle_h >= stuck_h
                then ['no_vehicles', printf('it counted no vehicle for %.1f hours while other lanes did', no_vehicle_h)]
            when occupancies_alone >= occupancy_without_count_share
                then ['intermittent', percent(occupancies_alone) || ' of samples have occupancy but no count, with no jam around']
            when counts_alone >= count_without_occupancy_share
                then ['intermittent', percent(counts_alone) || ' of samples have a count but no occupancy']
            when zero_speeds >= zero_speed_share
                then ['zero_speed', 'speed is 0 in ' || percent(zero_speeds) || ' of samples with vehicles']
            when impossible_speeds >= zero_speed_share
                then ['impossible_speed', percent(impossible_speeds) || ' of its speeds are error codes or impossible']
            when same_record_h >= repeated_hours
                then ['repeated_values', printf('it repeated one count and speed for %.1f hours', same_record_h)]
            when same_occupancy_h >= stuck_h
                then ['constant', printf('occupancy did not change for %.1f hours', same_occupancy_h)]
            when same_speed_h >= stuck_h
                then ['constant', printf('speed did not change for %.1f hours', same_speed_h)]
        end as fault
    from (from seen union all from silent)
    left join shares using (station, lane)
    left join longest using (station, lane)
    cross join delivery
    cross join settings
)

select station, lane, samples, fault[1] as verdict, fault[2] as evidence from faults

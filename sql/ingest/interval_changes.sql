-- One row per station, file and stretch of time with one length of interval; only where that length changes.
-- Longer gaps are a longer interval only if the counts grow with them. Otherwise records are missing.
-- Inputs: kept, station_timing.
with lanes as (
    select
        station,
        source_rank,
        station_timing.interval_s as usual_s,
        count(*) as records,
        min(start_s) as first_s,
        max(start_s) as last_s,
        min(start_s % usual_s) as least_phase_s,
        max(start_s % usual_s) as most_phase_s
    from kept
    left join station_timing using (station, source_rank)
    where kept.interval_s is null
    group by station, source_rank, usual_s, lane
),

-- Where all records keep one beat, and some lane misses fewer than five beats, there is no run of five longer gaps.
uneven as (
    select station, source_rank
    from lanes
    group by station, source_rank, usual_s
    having (
        min(least_phase_s) = max(most_phase_s) and (max(last_s) - min(first_s)) // usual_s + 1 - max(records) < 5
    ) is not true
),

times as (
    select station, source_rank, start_s, avg(count) as count
    from kept
    semi join uneven using (station, source_rank)
    where interval_s is null
    group by all
),

gaps as (
    select
        *,
        usual_length(lead(start_s) over (partition by station, source_rank order by start_s) - start_s) as length_s
    from times
),

numbered as (
    select
        *,
        row_number() over (partition by station, source_rank order by start_s)
            - row_number() over (partition by station, source_rank, length_s order by start_s) as run
    from gaps
),

steady as (
    select
        station,
        source_rank,
        length_s,
        min(start_s) as from_s,
        max(start_s) as last_s,
        list_avg(min_by(count, start_s, 10)) as first_count,
        list_avg(max_by(count, start_s, 10)) as last_count
    from numbered
    where length_s <= 3600
    group by station, source_rank, length_s, run
    having count(*) >= 5
),

shortest as (
    select * from steady qualify length_s = min(length_s) over (partition by station, source_rank)
),

-- Each longer run, against the nearest of the shortest length.
longer as (
    select
        steady.*,
        shortest.length_s as short_s,
        case
            when shortest.from_s < steady.from_s then steady.first_count / shortest.last_count
            else steady.last_count / shortest.first_count
        end as growth
    from steady
    join shortest using (station, source_rank)
    where steady.length_s > shortest.length_s
    qualify row_number() over (
        partition by station, source_rank, steady.from_s
        order by greatest(shortest.from_s - steady.last_s, steady.from_s - shortest.last_s), shortest.from_s
    ) = 1
),

-- A feed changes for all its stations at once, so they vote.
confirmed as (
    select *
    from longer
    qualify coalesce(
        median(growth) over (partition by source_rank, length_s, from_s // 3600) >= sqrt(length_s / short_s), true
    )
),

stretches as (
    select station, source_rank, length_s, from_s from confirmed
    union all
    select station, source_rank, length_s, from_s from shortest semi join confirmed using (station, source_rank)
)

-- The first reaches back to the start of the day.
select * replace (if(from_s = min(from_s) over (partition by station, source_rank), 0, from_s) as from_s) from stretches

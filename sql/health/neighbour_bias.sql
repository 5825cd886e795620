-- One row per lane whose speeds or counts differ from its neighbours' in a way that traffic does not explain.
-- Weak evidence gives a row with no verdict: a warning that excludes nothing.
-- Inputs: lane_blocks, lanes (with is_sound, if any of its time is), stations, settings.
with widths as (
    select station, count(*) as width, bool_and(is_sound) as whole from lanes group by station
),

-- Each lane, and as lane '*' each station that has all its lanes.
units as (
    select station, lane, block, 3600 * vehicles / seconds as flow, speed_sum / nullif(timed_vehicles, 0) as speed
    from lane_blocks
    union all
    select station, '*', block, exact_sum(3600 * vehicles / seconds), sum(speed_sum) / nullif(sum(timed_vehicles), 0)
    from lane_blocks
    join widths using (station)
    where whole
    group by station, block, width
    having count(*) = width
),

compared as (
    select
        units.*,
        flow / case when lane <> '*' then 1 when width > 1 then width else coalesce(stations.lanes, 4) end as lane_flow,
        lag(flow) over along as flow_before,
        lead(flow) over along as flow_after,
        lag(speed) over along as speed_before,
        lead(speed) over along as speed_after,
        list_median([lag(speed, 2) over along, speed_before, speed_after, lead(speed, 2) over along]) as speed_around,
        lane = '*' or (lag(width) over along = width and lead(width) over along = width) as comparable
    from units
    join stations using (station)
    join widths using (station)
    where lane <> 'all'
    window along as (partition by lane, block order by position_km, station)
),

-- A bottleneck slows heavy traffic, and a faulty loop all traffic. So speeds are compared in light traffic.
-- Without counts, that is the half of the time in which the stations around are fastest.
light as (
    select *
    from compared
    where comparable and speed is not null and coalesce(lane_flow >= 40, true)
        and speed_around >= 80 and coalesce(least(speed_before, speed_after), 0) >= 60
    window of_unit as (partition by station, lane)
    qualify coalesce(lane_flow <= median(lane_flow) over of_unit, speed_around >= median(speed_around) over of_unit)
),

speeds as (
    select
        station,
        lane,
        median(speed / speed_around) - 1 as bias,
        sign(bias) * median(speed / speed_before - 1) as over_before,
        sign(bias) * median(speed / speed_after - 1) as over_after,
        quantile_cont(speed / speed_around - 1, 0.8) * quantile_cont(speed / speed_around - 1, 0.2) > 0 as steady,
        coalesce(max(lane_flow) <= 1500, true) as truly_light
    from light
    group by station, lane
    having count(*) >= 4
),

speed_findings as (
    select
        station,
        lane,
        'speed_bias' as kind,
        steady and truly_light and abs(bias) >= speed_bias * if(lane = '*', 1, 1.25)
            and coalesce(over_before >= speed_bias / 2 and over_after >= speed_bias / 2, false) as clear,
        if(lane = '*', bool_or(clear) over (partition by station), clear) as strong,
        printf(
            'in light traffic the %s reads %s %s than its neighbours',
            if(lane = '*', 'station', 'lane'), percent(abs(bias)), if(bias < 0, 'slower', 'faster')
        ) as evidence
    from speeds
    cross join settings
    where abs(bias) >= speed_bias
),

-- Vehicles are conserved: where the stations before and after agree all day, so must the one between.
counts as (
    select
        station,
        lane,
        median(2 * flow / (flow_before + flow_after)) - 1 as bias,
        median(abs(flow_before / flow_after - 1)) as disagreement
    from compared
    where comparable and flow_before >= 200 and flow_after >= 200
    group by station, lane
    having count(*) >= 8
),

-- A station between an exit and an entry counts fewer by right, so too few must be twice as many as too many.
-- Of a biased station's lanes, those that agree with their neighbours are spared, if they are most.
count_findings as (
    select
        whole.station,
        lanes.lane,
        'count_bias' as kind,
        whole.disagreement <= count_bias / 4 and (whole.bias > 0 or whole.bias <= -2 * count_bias) as strong,
        printf(
            'the station counts %s %s than its neighbours, which agree within %s',
            percent(abs(whole.bias)), if(whole.bias < 0, 'fewer', 'more'), percent(whole.disagreement + 0.005)
        ) as evidence
    from (from counts where lane = '*') as whole
    join lanes using (station)
    left join counts as own on (own.station, own.lane) = (lanes.station, lanes.lane)
    cross join settings
    where abs(whole.bias) >= count_bias and whole.disagreement <= count_bias / 2
    qualify coalesce(abs(own.bias) >= count_bias / 3, true)
        or avg((abs(own.bias) >= count_bias / 3)::integer) over (partition by whole.station) >= 0.5
),

-- Of a station that is slow or fast as a whole, the lanes are spared that agree with their neighbours.
findings as (
    select speed_findings.* exclude (clear) replace (lanes.lane as lane)
    from speed_findings
    join lanes on lanes.station = speed_findings.station and speed_findings.lane in ('*', lanes.lane)
    left join speeds as own on (own.station, own.lane) = (lanes.station, lanes.lane)
    cross join settings
    where speed_findings.lane <> '*' or coalesce(abs(own.bias) >= speed_bias / 4, true)
    union all
    from count_findings
)

select station, lane, if(strong, kind, null) as verdict, if(strong, '', 'worth watching: ') || evidence as evidence
from findings
qualify row_number() over (partition by station, lane order by strong desc, kind desc, evidence desc) = 1

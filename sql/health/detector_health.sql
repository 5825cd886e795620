-- One row per expected lane: its verdict, the evidence, and whether smoothing and scoring use it.
-- An operator's ruling comes first, the last one if there are several. Then the lane's own faults, then bias.
-- Inputs: lane_faults, neighbour_bias, rulings, settings.
with found as (
    select
        station,
        lane,
        coalesce(lane_faults.verdict, neighbour_bias.verdict, 'good') as verdict,
        coalesce(lane_faults.evidence, neighbour_bias.evidence, samples || ' samples, no rule broken') as evidence
    from lane_faults
    left join neighbour_bias using (station, lane)
),

ruled as (
    select found.*, action, note
    from found
    left join rulings on rulings.station = found.station and coalesce(rulings.lane = found.lane, true)
    qualify row_number() over (partition by found.station, found.lane order by rulings.number desc) = 1
)

select
    station,
    lane,
    case action when 'exclude' then 'excluded' when 'keep' then 'good' else verdict end as verdict,
    case action
        when 'exclude' then concat_ws(': ', 'excluded by the operator', nullif(note, ''))
        when 'keep' then concat_ws(': ', 'kept by the operator', nullif(note, '')) || '; the rules say: ' || evidence
        else evidence
    end as evidence,
    coalesce(action = 'keep', ruled.verdict = 'good' or not enabled) as used
from ruled
cross join settings

-- The usable records that have a value and lie outside their lane's outages.
-- A lane that is not used at all is left out later, by a join that is needed anyway.
-- Inputs: usable_records, detector_outages.
select usable_records.*
from usable_records
anti join (from detector_outages where excluded) as outage
    on (outage.station, outage.lane) = (usable_records.station, usable_records.lane)
    and start_s >= epoch(outage.start_time) and start_s < epoch(outage.end_time)
where coalesce(count, speed_kmh, occupancy) is not null

-- The usable records that have a value and lie outside their lane's outages.
-- Inputs: usable_records, detector_health, detector_outages.
select usable_records.*
from usable_records
semi join (from detector_health where used) using (station, lane)
anti join (from detector_outages where excluded) as outage
    on (outage.station, outage.lane) = (usable_records.station, usable_records.lane)
    and start_s >= epoch(outage.start_time) and start_s < epoch(outage.end_time)
where coalesce(count, speed_kmh, occupancy) is not null

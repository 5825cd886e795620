-- One row per jam of the report's days, with the time zone of its road.
-- Inputs: jams, zones (the rows of freeway_days for those days).
select jams.*, zones.timezone
from jams
join zones using (freeway, direction, day)

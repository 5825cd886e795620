-- One row per jam of the report's days.
-- Inputs: jams, zones (the rows of freeway_days for those days).
select jams.*
from jams
join zones using (freeway, direction, day)

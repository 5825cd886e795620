-- One row per lane that measures occupancy but no speed all day. None if estimating is switched off.
-- Inputs: kept, settings.
select station, lane
from kept
where (select estimate from settings)
group by all
having count(speed_kmh) = 0 and count(occupancy) > 0

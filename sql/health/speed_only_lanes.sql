-- One row per lane that measures speeds, but has no count all day.
-- Input: raw_records.
select station, lane
from raw_records
where flag is distinct from 'imputed'
group by all
having count(count) = 0 and count(speed_kmh) > 0

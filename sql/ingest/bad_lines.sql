-- One row per line to reject. A line that gives several records is rejected as a whole.
-- Input: ingested.
select line, min(problem) as reason
from ingested
where problem is not null
group by line

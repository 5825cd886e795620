-- One row: how many records lie between two of one other file in their lane, and the names of two such files.
-- Input: kept.
with in_turn as (
    select source_file, lag(source_file) over detector as file_before, lead(source_file) over detector as file_after
    from kept
    window detector as (partition by station, lane order by start_s)
)

select count(*), min(least(source_file, file_before)), max(greatest(source_file, file_before))
from in_turn
where file_before = file_after and file_before <> source_file

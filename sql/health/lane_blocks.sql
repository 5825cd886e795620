-- One row per station, lane and quarter of an hour, from the time in which the lane has no fault of its own.
-- Input: sound_slots (those of lane_slots).
select
    station,
    lane,
    start_s // 900 as block,
    nullif(sum(counted_s), 0) as seconds,
    exact_sum(vehicles) as vehicles,
    exact_sum(timed_vehicles) as timed_vehicles,
    exact_sum(speed_sum) as speed_sum
from sound_slots
group by all

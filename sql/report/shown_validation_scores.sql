-- One row per freeway-day, quantity and method, for Prefect's UI: the error when each station is left out in turn.
-- Input: validation_scores.
select
    concat_ws(' ', freeway, direction, day) as "freeway-day",
    quantity,
    method,
    n,
    round(rmse, 2) as rmse,
    round(mae, 2) as mae,
    round(bias, 2) as bias
from validation_scores
where scheme = 'leave_one_out' and regime = 'all' and n > 0
order by quantity <> 'speed_kmh', day desc, freeway, direction, quantity, method

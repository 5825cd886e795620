-- One row per station: what data_contracts/stations.yml looks at.
-- Input: stations.
select
    * replace (lanes::double as lanes),
    position_km - min(position_km) over () as from_first_km,
    position_km - lag(position_km) over (order by position_km) as gap_km
from stations

select station, lane, null::varchar as verdict, null::varchar as evidence from lane_faults where false

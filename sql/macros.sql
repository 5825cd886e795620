-- A sum that does not depend on the order of the rows: multiples of 2^-30 add up without rounding.
create or replace macro exact_sum(x) as sum(floor(x * 1073741824e0 + 5e-1)) / 1073741824e0;

-- rho = Q / V. No flow is an empty road, unless the loop is covered: then it is a standstill, of unknown density.
create or replace macro density(lane_flow_vph, speed_kmh, occupancy) as
    if(lane_flow_vph = 0, if(occupancy > 0.5, null, 0), lane_flow_vph / speed_kmh);

-- Clocks jitter, so a gap between records within 15% of a usual length of interval counts as that length.
create or replace macro usual_length(gap_s) as
    case
        when gap_s between 17 and 23 then 20
        when gap_s between 25.5 and 34.5 then 30
        when gap_s between 51 and 69 then 60
        when gap_s between 102 and 138 then 120
        when gap_s between 153 and 207 then 180
        when gap_s between 255 and 345 then 300
        when gap_s between 510 and 690 then 600
        when gap_s between 765 and 1035 then 900
        else gap_s
    end;

-- A sum that does not depend on the order of the rows: multiples of 2^-30 add up without rounding.
create or replace temp macro exact_sum(x) as sum(floor(x * 1073741824.0::double + 0.5)) / 1073741824.0::double;

create or replace temp macro percent(share) as round(100 * share)::bigint || '%';

-- rho = Q / V. No flow is an empty road, unless the loop is covered: then it is a standstill, of unknown density.
create or replace temp macro density(lane_flow_vph, speed_kmh, occupancy) as
    if(lane_flow_vph = 0, if(occupancy > 0.5, null, 0), lane_flow_vph / speed_kmh);

-- The day's records, for a feed that says nothing where no vehicle passed: with a count of 0 in those intervals.
-- Inputs: at_stations, absent_records.
select *, coalesce(count, flow_vph, speed_kmh) is null and not imputed as assumed from at_stations
union all by name
select *, false as imputed, false as interval_stated, true as assumed from absent_records

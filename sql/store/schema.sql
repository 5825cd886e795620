-- The tables of a store; docs/tables.md describes them. Every table but those in tables.UNKEYED also starts with
-- freeway, direction and day. DECIMAL columns keep the files small, and are read as DOUBLE.
-- Tables and columns whose names start with an underscore are the store's own, and are in no view.

create table stations (
    station varchar, position_km double, lanes integer, travel varchar
);
create table raw_records (
    station varchar, lane varchar, start_time timestamptz, interval_s integer, count double,
    speed_kmh double, occupancy double, estimated_speed_kmh double, source_file varchar, line bigint,
    flag varchar,
    -- With these, as_delivered.sql gives each record back as its file had it, so that it is kept only once.
    _part bigint, _interval_stated boolean, _count_stated boolean, _flow_vph double, _zero_speed boolean,
    _site varchar
);
create table probe_records (
    "timestamp" timestamptz, trip varchar, position_km double, speed_kmh double, source_file varchar, line bigint,
    flag varchar, _part bigint
);
create table segment_records (
    "timestamp" timestamptz, interval_s integer, from_km double, to_km double, speed_kmh double, travel_time_s double,
    source_file varchar, line bigint, flag varchar,
    _part bigint, _interval_stated boolean, _speed_stated boolean, _travel_time_stated boolean, _turned boolean
);
create table rejected_records (
    source_file varchar, line bigint, reason varchar, text varchar
);
create table contract_results (
    table_name varchar, expectation varchar, success boolean, unexpected_count bigint, severity varchar,
    description varchar, offending_rows varchar, observed varchar
);
create table detector_health (
    station varchar, lane varchar, verdict varchar, evidence varchar, used boolean
);
create table detector_outages (
    station varchar, lane varchar, start_time timestamptz, end_time timestamptz, verdict varchar, evidence varchar,
    excluded boolean
);
create table station_intervals (
    station varchar, position_km double, start_time timestamptz, speed_kmh double, flow_vph double,
    lane_flow_vph double, lane_density_vpkm double, occupancy double, lanes_reporting integer,
    speed_estimated boolean, flow_estimated boolean
);
create table station_balance (
    upstream varchar, downstream varchar, start_time timestamptz, net_inflow_vph decimal(12, 2),
    usual_net_inflow_vph decimal(12, 2), upstream_flow_vph decimal(12, 2), downstream_flow_vph decimal(12, 2),
    storage_change_vph decimal(12, 2), coverage decimal(9, 3), interval_s integer, upstream_km double,
    downstream_km double
);
create table freeway_days (
    timezone varchar, day_start timestamptz, first_time timestamptz, last_time timestamptz, travel varchar,
    interval_s integer, method varchar, parameters varchar,
    calibration integer, coverage double, free_speed_kmh double, vehicle_km double, vehicle_hours double,
    delay_veh_h double, trust varchar, trust_reasons varchar, day_share double
);
create table notices (
    kind varchar, message varchar
);
create table grid (
    position_km double, time timestamptz, speed_kmh decimal(9, 2), flow_vph decimal(9, 1),
    lane_flow_vph decimal(9, 1), lane_density_vpkm decimal(9, 2), occupancy decimal(9, 4),
    congestion_weight decimal(9, 3), support decimal(9, 3), speed_low_kmh decimal(9, 2),
    speed_high_kmh decimal(9, 2), travel_speed_kmh decimal(9, 2)
);
create table lane_grid (
    lane varchar, position_km double, time timestamptz, speed_kmh decimal(9, 2), lane_flow_vph decimal(9, 1),
    lane_density_vpkm decimal(9, 2), occupancy decimal(9, 4), congestion_weight decimal(9, 3),
    support decimal(9, 3)
);
create table validation_runs (
    validation_id varchar, scheme varchar, method varchar, parameters varchar, withheld_stations varchar[],
    seed integer, spacing_km double, outages varchar
);
create table validation_scores (
    validation_id varchar, scheme varchar, method varchar, quantity varchar, regime varchar, n bigint,
    rmse double, mae double, bias double
);
create table validation_breakdowns (
    validation_id varchar, scheme varchar, method varchar, quantity varchar, dimension varchar,
    label varchar, value double, n bigint, rmse double, mae double, bias double
);
create table validation_detection (
    validation_id varchar, scheme varchar, method varchar, hits bigint, misses bigint, false_alarms bigint,
    correct_free bigint, band_coverage double
);
create table jam_parts (
    part integer, start_time timestamptz, end_time timestamptz, head_km double, max_length_km double,
    delay_veh_h double, kind varchar, wave_speed_kmh double, wave_period_s double, min_speed_kmh double,
    from_km double, to_km double, opening_km double[], closing_km double[], head_beyond_data boolean,
    discharge_vph double, discharge_drop double, front_start timestamptz, front_end timestamptz, standing_s double,
    lost_capacity boolean, heavily_loaded boolean, outline_s double[], outline_km double[]
);
create table jams (
    start_time timestamptz, end_time timestamptz, head_km double, max_length_km double, delay_veh_h double,
    kind varchar, wave_speed_kmh double, wave_period_s double, min_speed_kmh double, from_km double, to_km double,
    possible_incident boolean, head_beyond_data boolean, discharge_vph double, discharge_drop double
);
create table runs (
    run_id varchar, started timestamptz, finished timestamptz, status varchar, settings varchar,
    inputs varchar[], version varchar, command varchar, message varchar
);

-- Records that are not in raw_records: those whose day is yet to be computed, and those that lost as duplicates.
create table _delivered (
    part bigint, line bigint, station varchar, lane varchar, start_s bigint, interval_s integer, count double,
    flow_vph double, speed_kmh double, occupancy double, imputed boolean
);
-- The same for probe_records and segment_records. A row has the columns of one of them, and `trip` is the salted hash.
create table _delivered_probes (
    part bigint, line bigint, start_s double, trip ubigint, position_km double, from_km double, to_km double,
    interval_s integer, speed_kmh double, travel_time_s double
);
-- Records that wait for their station. Its time zone is not known yet, so their times are as the file wrote them.
create table _waiting (
    line bigint, station varchar, lane varchar, wall_s double, offset_s double, epoch boolean, marks_end boolean,
    interval_s double, count double, flow_vph double, speed_kmh double, occupancy double, imputed double,
    zone_name varchar
);
-- The station_intervals of a day whose grid failed. Its neighbours still take their margins from them.
create table _unused_intervals as from station_intervals;

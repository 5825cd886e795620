# What release 0.2.0 adds or extends. test_promises.py holds every later release to it: never edit this file.

commands:
  run: paths --store --config --freeway --direction --day --from --to --stations --timezone --method --lanes --scheme
    --withhold --workers --format --no-health --calibrate --force --prefect
  test-alert: --config
  forget: names --store --config --freeway --direction --day --from --to
  prune: --store --config --before --tables --dry-run
  verify: --store --config --repair
  calibrate: --store --config --freeway --direction --day --from --to --method --undo --list --renew
  inspect: paths --stations --timezone --format --config
  plot: --store --config --freeway --direction --day --from --to --out --kind --quantity --lane --station --start
    --end --from-km --to-km --units --no-jams

settings:
  top: timezone centre_line method lanes conserve expected smoothing grid health records single_loops validation
    traffic limits detectors name store inbox stations data_contracts format schedule calibration_schedule workers
    memory_gb settle_s input report corridors
  grid: step_km step_s reach_km end_reach_km reach_s
  records: absent duplicates
  input: columns quantity flow_unit speed_unit position_unit occupancy_unit missing time_marks date_order decimal
    encoding interval_s freeway direction travel simulation_start max_line_bytes max_unpacked_gb max_packing_ratio
    max_span_days
  corridors: timezone centre_line method lanes conserve expected smoothing grid health records single_loops validation
    traffic limits detectors

tables:
  bottlenecks: rank BIGINT, freeway VARCHAR, direction VARCHAR, head_km DOUBLE, days BIGINT, jams BIGINT, delay_veh_h
    DOUBLE, max_length_km DOUBLE, discharge_vph DOUBLE, share_of_days DOUBLE, head_beyond_data BOOLEAN
  contract_results: freeway VARCHAR, direction VARCHAR, day DATE, table_name VARCHAR, expectation VARCHAR, success
    BOOLEAN, unexpected_count BIGINT, severity VARCHAR, description VARCHAR, offending_rows VARCHAR, observed VARCHAR
  detector_outages: freeway VARCHAR, direction VARCHAR, day DATE, station VARCHAR, lane VARCHAR, start_time
    TIMESTAMPTZ, end_time TIMESTAMPTZ, verdict VARCHAR, evidence VARCHAR, excluded BOOLEAN
  freeway_days: freeway VARCHAR, direction VARCHAR, day DATE, timezone VARCHAR, day_start TIMESTAMPTZ, first_time
    TIMESTAMPTZ, last_time TIMESTAMPTZ, travel VARCHAR, interval_s INTEGER, method VARCHAR, parameters VARCHAR,
    calibration INTEGER, coverage DOUBLE, free_speed_kmh DOUBLE, vehicle_km DOUBLE, vehicle_hours DOUBLE, delay_veh_h
    DOUBLE, trust VARCHAR, trust_reasons VARCHAR, day_share DOUBLE
  jams: freeway VARCHAR, direction VARCHAR, day DATE, start_time TIMESTAMPTZ, end_time TIMESTAMPTZ, head_km DOUBLE,
    max_length_km DOUBLE, delay_veh_h DOUBLE, kind VARCHAR, wave_speed_kmh DOUBLE, wave_period_s DOUBLE, min_speed_kmh
    DOUBLE, from_km DOUBLE, to_km DOUBLE, possible_incident BOOLEAN, head_beyond_data BOOLEAN, discharge_vph DOUBLE,
    discharge_drop DOUBLE
  probe_records: freeway VARCHAR, direction VARCHAR, day DATE, timestamp TIMESTAMPTZ, trip VARCHAR, position_km
    DOUBLE, speed_kmh DOUBLE, source_file VARCHAR, line BIGINT, flag VARCHAR
  segment_records: freeway VARCHAR, direction VARCHAR, day DATE, timestamp TIMESTAMPTZ, interval_s INTEGER, from_km
    DOUBLE, to_km DOUBLE, speed_kmh DOUBLE, travel_time_s DOUBLE, source_file VARCHAR, line BIGINT, flag VARCHAR
  station_balance: freeway VARCHAR, direction VARCHAR, day DATE, upstream VARCHAR, downstream VARCHAR, start_time
    TIMESTAMPTZ, net_inflow_vph DOUBLE, usual_net_inflow_vph DOUBLE, upstream_flow_vph DOUBLE, downstream_flow_vph
    DOUBLE, storage_change_vph DOUBLE, coverage DOUBLE, interval_s INTEGER, upstream_km DOUBLE, downstream_km DOUBLE

flows:
  freeway_asm.flows.nightly.nightly: nightly config day settings
  freeway_asm.flows.backfill.backfill: backfill first last freeway direction force config settings
  freeway_asm.flows.calibrate.calibrate: calibrate freeway direction config settings
  freeway_asm.flows.quality_report.quality_report: quality-report first last freeway direction out config settings

records:
  Jam: start_s end_s head_km from_km to_km max_length_km min_speed_kmh delay_veh_h kind wave_speed_kmh wave_period_s
    head_beyond_data discharge_vph discharge_drop
  ConservedField: flow_vph density_vpkm source_vphpkm

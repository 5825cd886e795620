# All that release 0.1.0 offers. test_promises.py holds every later release to it: never edit this file.

commands:
  demo: --store --prefect
  run: paths --stations --timezone --format --store --freeway --direction --day --from --to --method --lanes --scheme
    --withhold --no-health --workers --force --prefect --config
  init: folder --timezone
  nightly: --day --store --inbox --prefect --config
  backfill: --from --to --day --freeway --direction --store --inbox --stations --timezone --method --lanes --scheme
    --withhold --workers --dry-run --force --dask --prefect --config
  forget: names --store --config
  serve: --port --config
  calibrate: --store --freeway --direction --day --from --to --method --undo --list --config
  status: --store --freeway --direction --day --from --to --config
  sql: query --store --config
  report: --out --store --freeway --direction --day --from --to --units --prefect --config
  plot: --out --kind --quantity --lane --station --start --end --from-km --to-km --store --freeway --direction --day
    --from --to --units --config
  export: --out --table --lane --store --freeway --direction --day --from --to --config
  jams: --bottlenecks --incidents --store --freeway --direction --day --from --to --config
  travel-time: --from-km --to-km --every --percentiles --store --freeway --direction --day --from --to --config
  forecast: --at --minutes --score --store --freeway --direction --day --config
  compare: --with-store --with-freeway --with-direction --with-day --shift-km --shift-s --out --store --freeway
    --direction --day --units --config

settings:
  top: timezone method lanes expected smoothing grid health single_loops validation traffic limits detectors store
    inbox stations format schedule workers settle_s input report corridors
  smoothing: sigma_km tau_s c_free_kmh c_cong_kmh v_crit_kmh v_width_kmh
  grid: step_km step_s reach_km reach_s
  health: enabled from_hour to_hour min_samples_share card_off_share high_occupancy high_occupancy_share
    occupancy_without_count_share count_without_occupancy_share impossible_share zero_speed_share stuck_hours
    repeated_hours busy_lane_flow_vph speed_bias count_bias max_lane_flow_vph max_speed_kmh
  single_loops: estimate free_speed_kmh vehicle_length_m
  validation: schemes withhold outage_hours seed
  traffic: congested_kmh free_speed_kmh
  limits: max_rmse_kmh min_coverage
  input: columns speed_unit position_unit occupancy_unit missing time_marks date_order decimal encoding interval_s
    freeway direction travel simulation_start max_line_bytes max_unpacked_gb max_packing_ratio max_span_days
  report: units
  detectors: station lane action from to note
  corridors: timezone method lanes expected smoothing grid health single_loops validation traffic limits detectors

tables:
  bottlenecks: rank BIGINT, freeway VARCHAR, direction VARCHAR, head_km DOUBLE, days BIGINT, jams BIGINT, delay_veh_h
    DOUBLE, max_length_km DOUBLE
  contract_results: freeway VARCHAR, direction VARCHAR, day DATE, table_name VARCHAR, expectation VARCHAR, success
    BOOLEAN, unexpected_count BIGINT, severity VARCHAR, description VARCHAR
  detector_health: freeway VARCHAR, direction VARCHAR, day DATE, station VARCHAR, lane VARCHAR, verdict VARCHAR,
    evidence VARCHAR, used BOOLEAN
  freeway_days: freeway VARCHAR, direction VARCHAR, day DATE, timezone VARCHAR, day_start TIMESTAMPTZ, first_time
    TIMESTAMPTZ, last_time TIMESTAMPTZ, travel VARCHAR, interval_s INTEGER, method VARCHAR, parameters VARCHAR,
    calibration INTEGER, coverage DOUBLE, free_speed_kmh DOUBLE, vehicle_km DOUBLE, vehicle_hours DOUBLE, delay_veh_h
    DOUBLE
  grid: freeway VARCHAR, direction VARCHAR, day DATE, position_km DOUBLE, time TIMESTAMPTZ, speed_kmh DOUBLE, flow_vph
    DOUBLE, lane_flow_vph DOUBLE, lane_density_vpkm DOUBLE, occupancy DOUBLE, congestion_weight DOUBLE, support
    DOUBLE, speed_low_kmh DOUBLE, speed_high_kmh DOUBLE, travel_speed_kmh DOUBLE
  jams: freeway VARCHAR, direction VARCHAR, day DATE, start_time TIMESTAMPTZ, end_time TIMESTAMPTZ, head_km DOUBLE,
    max_length_km DOUBLE, delay_veh_h DOUBLE, kind VARCHAR, wave_speed_kmh DOUBLE, wave_period_s DOUBLE, min_speed_kmh
    DOUBLE, from_km DOUBLE, to_km DOUBLE, possible_incident BOOLEAN
  lane_grid: freeway VARCHAR, direction VARCHAR, day DATE, lane VARCHAR, position_km DOUBLE, time TIMESTAMPTZ,
    speed_kmh DOUBLE, lane_flow_vph DOUBLE, lane_density_vpkm DOUBLE, occupancy DOUBLE, congestion_weight DOUBLE,
    support DOUBLE
  notices: freeway VARCHAR, direction VARCHAR, day DATE, kind VARCHAR, message VARCHAR
  raw_records: freeway VARCHAR, direction VARCHAR, day DATE, station VARCHAR, lane VARCHAR, start_time TIMESTAMPTZ,
    interval_s INTEGER, count DOUBLE, speed_kmh DOUBLE, occupancy DOUBLE, estimated_speed_kmh DOUBLE, source_file
    VARCHAR, line BIGINT, flag VARCHAR
  rejected_records: source_file VARCHAR, line BIGINT, reason VARCHAR, text VARCHAR
  runs: run_id VARCHAR, started TIMESTAMPTZ, finished TIMESTAMPTZ, status VARCHAR, settings VARCHAR, inputs VARCHAR[],
    version VARCHAR, command VARCHAR, message VARCHAR
  station_intervals: freeway VARCHAR, direction VARCHAR, day DATE, station VARCHAR, position_km DOUBLE, start_time
    TIMESTAMPTZ, speed_kmh DOUBLE, flow_vph DOUBLE, lane_flow_vph DOUBLE, lane_density_vpkm DOUBLE, occupancy DOUBLE,
    lanes_reporting INTEGER, speed_estimated BOOLEAN, flow_estimated BOOLEAN
  stations: freeway VARCHAR, direction VARCHAR, day DATE, station VARCHAR, position_km DOUBLE, lanes INTEGER, travel
    VARCHAR
  validation_breakdowns: freeway VARCHAR, direction VARCHAR, day DATE, validation_id VARCHAR, scheme VARCHAR, method
    VARCHAR, quantity VARCHAR, dimension VARCHAR, label VARCHAR, value DOUBLE, n BIGINT, rmse DOUBLE, mae DOUBLE, bias
    DOUBLE
  validation_detection: freeway VARCHAR, direction VARCHAR, day DATE, validation_id VARCHAR, scheme VARCHAR, method
    VARCHAR, hits BIGINT, misses BIGINT, false_alarms BIGINT, correct_free BIGINT, band_coverage DOUBLE
  validation_runs: freeway VARCHAR, direction VARCHAR, day DATE, validation_id VARCHAR, scheme VARCHAR, method
    VARCHAR, parameters VARCHAR, withheld_stations VARCHAR[], seed INTEGER, spacing_km DOUBLE, outages VARCHAR
  validation_scores: freeway VARCHAR, direction VARCHAR, day DATE, validation_id VARCHAR, scheme VARCHAR, method
    VARCHAR, quantity VARCHAR, regime VARCHAR, n BIGINT, rmse DOUBLE, mae DOUBLE, bias DOUBLE

flows:
  flows.nightly.nightly: nightly config day settings
  flows.backfill.backfill: backfill first last freeway direction force config settings
  flows.quality_report.quality_report: quality-report first last freeway direction out config settings

records:
  Comparison: difference_kmh cells rmse_kmh mae_kmh bias_kmh congested_share overlap c_cong_kmh
  Field: speed_kmh others congestion_weight speed_cong_kmh speed_free_kmh speed_low_kmh speed_high_kmh
  Jam: start_s end_s head_km from_km to_km max_length_km min_speed_kmh delay_veh_h kind wave_speed_kmh wave_period_s
  Model: method parameters waves
  WaveSpeeds: c_cong_kmh c_free_kmh notes

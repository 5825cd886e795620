"""The stages `contracts`, `health` and `aggregate`: what a freeway-day's records are worth.

contracts, of detectors   records, with flags and sites
contracts, of probes      probes, with probe_flags and probe_notices
the data contracts        checked_rows holds a table to its suite (suites, own_contracts), and contracts asks
                          Great Expectations (gx_arguments, gx_prepared)
health                    health, on the arrays of slots and tallies. Its rules are own_faults, silences,
                          speed_gaps, shifts, resemblance and neighbour_bias. lane_shares prepares the filling of
                          missing lanes.
health, once calibrated   unusual and unusual_lanes, on readings and departures; learning finds the usual_balance
aggregate                 cross_sections, with balance
trust in a result         limits
"""

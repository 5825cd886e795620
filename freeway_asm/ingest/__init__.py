"""The stage `ingest`: from users' files to each freeway-day's records.

finding files and stations   inbox, stations and known_road_files
reading a file               reading takes the batches of readers/, and writes them to part_files. Detectors go
                             through routing and placing, and probes through probe_sorting.
files that come again        deliveries, and rerouting for records whose stations have changed
gathering a freeway-day      gathering with timing for detectors, and probe_gathering
the command `inspect`        inspecting, probe_inspecting and describing
"""

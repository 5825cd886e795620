"""What is stale, the order of the stages, running them, and the outcome. Start at `order`.

the stages              order, stages, ingesting, first_half and second_half; work has what they are given
running them            jobs, executing and running
which files to read     survey, intake, batching and station_changes
which days to compute   planning, rounds and nights
what became of a run    outcome, reporting, summary and alerts
the other commands      calibrating, renewing, status, deleting, repairing and projects
"""

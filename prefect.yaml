# Deploy from the folder that holds freeway-asm.toml; the flows then run there. See docs/scheduling.md.
# On a shared server, each project needs its own names for the deployments and the work queue. `init` writes such names.
name: freeway-asm

deployments:
  - name: nightly
    entrypoint: freeway_asm.flows.nightly.nightly
    work_pool: &pool {name: freeway-asm, work_queue_name: default}
    schedules:
      - cron: "0 3 * * *"
        timezone: UTC  # the road's zone: the run is for the last day that has ended there
  - name: backfill
    entrypoint: freeway_asm.flows.backfill.backfill
    work_pool: *pool
  - name: calibrate
    entrypoint: freeway_asm.flows.calibrate.calibrate
    work_pool: *pool
    schedules:
      - cron: "0 5 * * 0"
        timezone: UTC
  - name: quality-report
    entrypoint: freeway_asm.flows.quality_report.quality_report
    work_pool: *pool

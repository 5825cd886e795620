"""The steps of the pipeline: plain functions of one picklable order, which any worker can run."""

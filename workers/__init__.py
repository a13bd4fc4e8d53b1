"""The job queue: grids, tasks and the worker process."""

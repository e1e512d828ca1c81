"""The pools of workers, which are threads or Ray tasks, and the client of Ray's Jobs API."""

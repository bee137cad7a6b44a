"""The kinds of job. Each file or folder here is one, and names its class as `JOB`."""

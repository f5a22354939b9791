"""The workflow's logic: its config, its plan of jobs, and what each kind of job does."""

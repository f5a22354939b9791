"""What is run on a replicate. A config entry names a public function as ``module.function``.

A method takes a replicate and keyword options, and returns an outcome, or several by suffix: the
entry ``glmnet`` with the suffix ``min`` fills the tables' rows for ``glmnet_min``. A method records
its own failure to converge; any exception fails the job.
"""

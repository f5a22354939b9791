"""The loss, the penalty levels and the solvers. They know arrays and nothing else."""

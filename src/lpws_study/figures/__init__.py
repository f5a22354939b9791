"""A module for each experiment, whose ``draw`` turns its table into a figure."""

"""The study that reproduces the paper with lpws. The workflow calls it; it is no public API."""

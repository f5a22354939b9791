"""The scikit-learn estimator, built on the core."""

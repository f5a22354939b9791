"""A fitted model that stands alone: its terms, its file, and prediction from a table."""

"""Tables in: from a file as people save it to a design matrix.

`read` gives a `Table` of uninterpreted cells, `variables` turns its columns into numbers and
categories, `sample` chooses the rows and columns to fit, and `design` encodes them. What cannot be
read raises `InputError`. What was decided for the user is logged as a warning.
"""

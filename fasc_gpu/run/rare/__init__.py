"""The search for rare groups: choose outliers (`outliers`), pair them (`pairs`), and grow pairs (`groups`).

Distinct rows are numbered by their content hash, and every tie goes by that number. So nothing depends on
the order of the rows, or on how they were cut into batches.
"""

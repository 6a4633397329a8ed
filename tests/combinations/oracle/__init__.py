"""The manual's method as plain loops over the user's tables, which feed `drcox.reference`.

It shares no indexing with the package. From a fit it takes only random draws (folds, comparators,
and which of a day's failures follow its starts), the order of the columns, and two decisions that rest on a test:
which moments have a model, and whether the cut-off goes by arm.
"""

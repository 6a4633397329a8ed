"""The rows as they are analysed: sorted arrays, with their labels, strata and groups of censorings."""

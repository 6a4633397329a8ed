"""The arms' curves, and what is read from them: values, areas, quantiles and bands."""

"""Tables in; text, JSON, plots and the report out."""

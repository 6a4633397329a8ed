"""From working models' curves to a solved estimating equation, by way of the Rust sweep."""

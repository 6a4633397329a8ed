"""What the columns stand for: outcomes, arms, covariates, reasons and subjects; and the slips in naming them."""

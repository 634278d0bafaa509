"""Whatever fits a model again: comparison, cross-validation, calibration and the null check."""

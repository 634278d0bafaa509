"""Whatever fits a model again: comparison, cross-validation and calibration."""

"""What-if analysis."""

"""What comes next, what would happen if people acted, and how such forecasts score."""

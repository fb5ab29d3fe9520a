"""Reading the raw data: its sources, tiles, passes and moments."""

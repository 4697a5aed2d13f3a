"""Station health: what a scan measures of each channel, its figures for a day, and the faults they show."""

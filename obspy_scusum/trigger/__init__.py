"""From features to candidates: the network trigger, learned communities, calibration and STA/LTA."""

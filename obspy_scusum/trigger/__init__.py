"""The network trigger, learned communities, calibration, STA/LTA and the picker."""

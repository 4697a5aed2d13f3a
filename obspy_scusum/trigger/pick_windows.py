"""The picker's windows, which the trigger must wait for before it closes an event."""

# Lengths are in feature steps, so that they follow the preset.
NOISE, SIGNAL = 18, 3  # the windows of the signal-to-noise ratio
LEEWAY = 12  # how far from where it is expected an onset may be

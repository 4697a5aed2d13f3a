"""Run the chain from waveforms to detections: on a whole record, or on live packets."""

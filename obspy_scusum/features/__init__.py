"""From a Stream to node features on an absolute time grid. NaN marks a station that is not live."""

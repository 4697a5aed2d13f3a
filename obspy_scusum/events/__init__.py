"""From a candidate to a `Detection`: its stations, its alarm time and its picks."""

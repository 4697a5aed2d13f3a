"""The words that say why to doubt an event, or why it lacks an origin or a magnitude."""

# Each word, and what it tells a reader. The tables, QuakeML and the report all use this list.
MEANINGS: dict[str, str] = {
    "low_score": "its score is close to the threshold, where noise is found too",
    "few_picks": "its origin rests on few picks",
    "wide_gap": "the stations that picked it all lie to one side",
    "large_residuals": "its picks fit the origin badly",
    "large_error": "its epicentre is poorly known",
    "fixed_depth": "the picks do not give its depth",
    "two_solutions": "another origin, far from this one, fits the picks about as well",
    "overlap": "another event's waves arrive among its own",
    "no_coordinates": "no origin: too few stations have coordinates",
    "too_few_picks": "no origin: too few clear picks agree on one",
    "direction_only": "no origin: it lies far outside the network, and the picks do not fix its distance",
}

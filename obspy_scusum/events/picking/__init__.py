"""Onsets at sample precision, with and without a source to predict them."""

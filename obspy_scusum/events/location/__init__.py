"""From trial sources to origins, with their errors and station corrections."""

"""The pictures of a report, as matplotlib figures that belong to no pyplot window."""

"""The risk that some limit fails: its estimate, and the cheapest dispatch that holds it to D."""

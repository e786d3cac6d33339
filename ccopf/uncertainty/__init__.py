"""Wind farms, models of their forecast errors, and sampling."""

"""Wind, correlation and error tables, as people save them."""

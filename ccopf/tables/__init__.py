"""The users' tables and series, as people save them."""

"""Grid files in and out: a folder for each format, with its reader and its writer."""

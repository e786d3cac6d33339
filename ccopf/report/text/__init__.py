"""What is said of a result, as plain text and rows. The terminal and the HTML only lay it out."""

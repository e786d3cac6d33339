"""Files and foreign objects in; cases and wind out."""

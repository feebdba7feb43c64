"""Where sites stand and what lies between them, as array functions."""

"""Tables, inline or in files, as checked columns. `reading.py` has the one path that every file takes."""

"""One module for each format of file. A format gives sheets of rows, or a map's layer, and judges no value."""

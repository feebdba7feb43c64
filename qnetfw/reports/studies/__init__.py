"""What a stored study says, for the summary, the picture and the page alike."""

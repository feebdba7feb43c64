"""What a stored plan says, for the summary, the picture and the page alike."""

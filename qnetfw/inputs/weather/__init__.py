"""Weather records: their times, how long each row lasts, daylight, and the keys that each row sets."""

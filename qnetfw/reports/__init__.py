"""Results for people and for other programs: words, pictures and exports."""

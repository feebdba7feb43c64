"""Why demands are not served and what would help, in the words that a result stores."""

"""Times to an event: an ordinary record for any time, and what is shown of several times at once."""

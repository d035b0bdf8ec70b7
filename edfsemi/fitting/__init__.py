"""Where the layers meet: from the user's arguments to a `Fit`."""

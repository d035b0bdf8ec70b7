"""A file for each question, which reads its arguments into a `Query`; and `evaluate`, which answers any."""

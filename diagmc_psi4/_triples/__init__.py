"""The terms that hold triples, which are never stored."""

"""Searches. Each takes an `inverse.search.problem.Problem` and returns a `SearchResult`."""

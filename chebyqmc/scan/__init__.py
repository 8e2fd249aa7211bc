"""A series of runs: --vary (values) -> decks (points) -> runs (sweep, molecules) -> table (files), fit and plot."""

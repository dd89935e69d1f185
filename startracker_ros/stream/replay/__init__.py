"""A recording through the node's code, to a table and a report."""

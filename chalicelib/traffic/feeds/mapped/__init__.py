"""JSON feeds in any shape, read by a mapping that an operator writes or that we ship."""

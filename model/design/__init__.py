"""From a spec to a `Design`, and from there to other values while it runs."""

"""Multi-passband waveguide filters, from a spec to a machined part."""

"""The REST API. See docs/rest.md."""

"""The web page: one HTML document, which the global app serves and the command saves."""

"""The `ezsegway` command and the Python client."""

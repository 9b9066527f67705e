"""The formats of `espres_app` and `espres_rest`: Ryu's messages, ofctl_rest's JSON, and OpenAPI.

The scheduling itself is in `ezsegway_core.espres`.
"""

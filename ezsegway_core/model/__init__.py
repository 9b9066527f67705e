"""Networks, flows, rules and their file format.

Rates are whole bits per second and times are milliseconds, everywhere.
"""

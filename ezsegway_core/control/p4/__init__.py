"""Drives switches that run the P4 program, which carries out an update in its pipeline.

To the controller, a `driver` looks like any switch's machine: it takes an InstallUpdate or a Survey
and answers with the same messages. `ezsegway_core.pipeline` has the formats that it speaks.
"""

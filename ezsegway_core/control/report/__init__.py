"""What the controller tells people, and needs for none of its own decisions.

`notices` go to the log and the metrics as things happen. `warnings` are added to an update when it
ends. `timeline` works out afterwards what each switch waited for, for the web page.
"""

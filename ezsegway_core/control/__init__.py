"""The controller's logic: the queue of updates, their history, and recovery."""

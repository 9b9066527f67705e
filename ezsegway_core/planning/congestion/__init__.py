"""Finishes the updates that priorities alone cannot, and explains those that nothing can.

`chain.schedule_update` is the way in; docs/congestion.md describes the methods and their order.
"""

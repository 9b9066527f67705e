"""The global Ryu app: OpenFlow, REST, store and web page."""

"""Updates of destination-based forwarding, in which no packet loops or is dropped.

After Mahajan and Wattenhofer, "On Consistent Updates in Software Defined Networks".
`addresses` finds the addresses that are forwarded alike, `forest` orders the switches for one
such destination, `writes` turns those orders into writes of rules that destinations share, and
`drafting` makes operations of them. `beside_flows` hands packets between prefixes and flows.
"""

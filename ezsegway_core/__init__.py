"""The logic of ez-Segway, free of sockets, clocks, threads and Ryu."""

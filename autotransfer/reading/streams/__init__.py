"""What a stream of Lab Streaming Layer means, whether it comes from an XDF file or from the network."""

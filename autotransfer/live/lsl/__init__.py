"""Lab Streaming Layer: finding streams, reading a signal and its markers, and sending decisions."""

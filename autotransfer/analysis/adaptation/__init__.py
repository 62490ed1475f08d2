"""What each way of use is worth on new people."""

title: The KP-PINNs book

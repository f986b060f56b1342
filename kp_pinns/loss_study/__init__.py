"""The study of when the kernel norm helps: its problems, its protocol, and its tables."""

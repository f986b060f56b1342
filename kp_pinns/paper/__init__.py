"""The paper's four experiments: its equations, its printed tables, and the profiles that run them.

Each equation's module states its problems through the same interface as a reader's own.
"""

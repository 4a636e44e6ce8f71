"""The tables of docs/paper.md: python -m tests.paper"""

"""Speed and memory: python -m tests.benchmarks"""

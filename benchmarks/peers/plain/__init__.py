"""A slow, plain simulator of lines and centres, which follows docs/lines.md and shares no code with qnet.

It reads the long form of a model, in plain numbers: see ``Generator`` in tests/random_lines.py for a tame one.
"""

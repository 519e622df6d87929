"""A city, zone by zone. Given the heads and flows that are logged at its edges, each zone is a small problem.

`cuts` decides where to cut, `zone` makes each zone's network and readings, and `locate` joins their findings.
"""

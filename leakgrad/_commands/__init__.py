"""A folder for each command. Its files import one way: flags → job → document, result → report → answer.

`flags` holds a function of the command's name. `--help` imports them all, so keep them light.
"""

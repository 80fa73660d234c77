"""What the jobs do. Each rule has a module here, whose `run` fills one entry of the store.

A key covers all that its stage imports, so stages that should not rerun each other stay apart.
"""

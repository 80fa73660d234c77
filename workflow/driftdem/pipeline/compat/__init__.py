"""What exists only for the folders that `driftdem init` wrote in releases 1 and 2.

Their rules are the user's files, so an upgrade leaves them as they were. The modules release1 and
release2 give them today's plan in the shape that they read. The modules in names/ stand at the
paths that they import, such as `driftdem.pipeline.prepare`. Today's rules use none of it.
"""

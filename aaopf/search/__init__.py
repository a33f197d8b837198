"""How stage 5 chooses the points that it solves, and what it makes of them.

Each quantity has two *ends*. Arrays over the ends have the lower ones first and negated, so that
every end is a maximum to be found.
"""
